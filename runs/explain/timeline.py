"""An agent's inputs in order, as a tuple that a notebook shows as a table."""

from d2demu.runs.explain.facts import Entry
from d2demu.runs.explain.outline import Outline
from d2demu.runs.explain.wording import effects_text, input_text, is_routine
from d2demu.runs.record import display


class Timeline(tuple[Entry, ...]):
    """What `Inquiry.timeline` returns. A slice of it is a plain tuple."""

    outline: Outline

    def _repr_html_(self) -> str:
        rows = [
            (f"{entry.input.time:.3f}", input_text(entry.input), "; ".join(effects_text(entry, self.outline)))
            for entry in self
            if not is_routine(entry)
        ]
        beacons = f", of which {len(self) - len(rows):,} are beacons that are not shown" * (len(rows) < len(self))
        table = display.table(("Time (s)", "Input", "What the agent did"), rows)
        return display.paragraph(f"{len(self):,} inputs{beacons}.") + table
