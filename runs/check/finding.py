"""What a check found."""

from dataclasses import asdict, dataclass
from pathlib import Path

from d2demu.runs.check.batch import as_data
from d2demu.runs.check.feedback import Coverage
from d2demu.runs.check.story import StoryStep, describe
from d2demu.runs.record import display
from d2demu.world.faults import Fault


@dataclass(frozen=True)
class Finding:
    """What `check` found: that all trials passed, or the first violation. `str()` gives the command's report."""

    trials: int
    """How many ran, the one that failed included."""
    properties: tuple[str, ...]
    """The names of the properties that were judged."""
    notes: tuple[str, ...] = ()
    """What the reader should know of the scenario, or of what was left unchecked."""
    violation: str | None = None
    """The name of the property that broke."""
    mode: str | None = None
    """The violation's: "always", "eventually", "sometimes", "history" or, for a cheat, "repeatable"."""
    detail: str = ""
    """More on the violation, such as a traceback."""
    seed: int | None = None
    """The seed of the trial that failed."""
    time: float | None = None
    """When the property broke, in virtual seconds."""
    faults: tuple[Fault, ...] = ()
    """The faults that are left after shrinking."""
    story: tuple[str, ...] = ()
    """The events that led to the violation, one on each line."""
    diagram: tuple[str, ...] = ()
    """The same events as a sequence diagram, in lines of text."""
    replay: Path | None = None
    """A scenario file that fails in the same way."""
    run: Path | None = None
    """The folder of the replay's run, with everything recorded."""
    agents: tuple[int, ...] = ()
    """The agents that the violation is about, or else those that the faults hit."""
    steps: tuple[StoryStep, ...] = ()
    """The story as data."""
    coverage: Coverage | None = None
    """What the trials reached, and which handlers never ran."""

    @property
    def passed(self) -> bool:
        """Whether no trial broke a property."""
        return self.violation is None

    def as_json(self) -> dict[str, object]:
        """Return what `check --json` prints."""
        paths = {name: path and str(path) for name, path in (("replay", self.replay), ("run", self.run))}
        faults = {"faults": list(map(as_data, self.faults)), "fault_texts": list(map(describe, self.faults))}
        records = {"steps": list(map(asdict, self.steps)), "coverage": self.coverage and asdict(self.coverage)}
        return vars(self) | paths | faults | records

    def _repr_html_(self) -> str:
        verdict, _, report = str(self).partition("\n")
        if self.passed:
            table = display.table(("Property", "Verdict"), [(name, "not violated") for name in self.properties])
            return display.paragraph(verdict) + table + display.lines(report.splitlines()[len(self.properties) :])
        facts = {"Property": self.violation, "Seed": self.seed, "Time (s)": self.time, "Faults": len(self.faults)}
        return display.paragraph(verdict) + display.facts(facts) + display.lines(report.strip().splitlines())

    def __str__(self) -> str:
        notes = [f"note: {note}" for note in self.notes]
        if self.passed:
            checked = [f"  {name}" for name in self.properties]
            checked += [str(self.coverage)] if self.coverage else []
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
