"""What a check found."""

from dataclasses import dataclass
from pathlib import Path

from d2demu.runs.check.batch import as_data
from d2demu.runs.check.story import describe
from d2demu.world.faults import Fault


@dataclass(frozen=True)
class Finding:
    """`str()` gives the report that the command prints."""

    trials: int
    """How many ran, the one that failed included."""
    properties: tuple[str, ...]
    notes: tuple[str, ...] = ()
    violation: str | None = None
    mode: str | None = None
    """The violation's: "always", "eventually", "sometimes" or, for a cheat, "repeatable"."""
    detail: str = ""
    seed: int | None = None
    time: float | None = None
    faults: tuple[Fault, ...] = ()
    story: tuple[str, ...] = ()
    diagram: tuple[str, ...] = ()
    replay: Path | None = None
    run: Path | None = None
    """The folder of the replay's run, with everything recorded."""

    @property
    def passed(self) -> bool:
        return self.violation is None

    def as_json(self) -> dict[str, object]:
        """Return what `check --json` prints."""
        paths = {name: path and str(path) for name, path in (("replay", self.replay), ("run", self.run))}
        return vars(self) | paths | {"faults": list(map(as_data, self.faults))}

    def __str__(self) -> str:
        notes = [f"note: {note}" for note in self.notes]
        if self.passed:
            checked = [f"  {name}" for name in self.properties]
            return "\n".join([f"No violation in {self.trials:,} trial{'s' * (self.trials > 1)} of:", *checked, *notes])
        where = (
            f"in {self.trials:,} trials" if self.mode == "sometimes" else f"in trial {self.trials:,}, seed {self.seed}"
        )
        faults = ["Faults:", *(f"  {describe(fault)}" for fault in self.faults)]
        sections = [
            [f"VIOLATED: {self.violation} ({self.mode}), {where}"],
            self.detail.splitlines(),
            faults if self.faults else ["It needs no fault."] * (self.mode != "sometimes"),
            ["Story:", *self.story] if self.story else [],
            self.diagram,
            [f"{label} {path}" for label, path in (("Replay:", self.replay), ("Its run:", self.run)) if path],
            notes,
        ]
        return "\n\n".join("\n".join(section) for section in sections if section)
