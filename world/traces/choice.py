"""Which format a table has, and which role each column: by the options, by the header, or by the look of the cells."""

from collections.abc import Iterator

from d2demu.world.corrections import Correction
from d2demu.world.errors import InputError
from d2demu.world.traces.base import Guess, Tabular, as_option, in_order, is_counter
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.table import Table
from d2demu.world.traces.text import quote
from d2demu.world.traces.times import day_column

_CLEAR = 0.15
"""The lead in evidence that settles which of two readings is meant."""
_OVERWHELMING = 0.8
"""The lead at which a file is refused as the kind that was asked for."""
_FEW_ROWS = 10


def choose(table: Table, formats: list[Tabular], allowed: list[Tabular]) -> Guess:
    """Return the one reading of a table among the `allowed` formats. The other `formats` may show that none is right.

    Raises `InputError` if no reading fits or several do, with the options that choose each.
    """
    guess = _choose(table, formats, allowed)
    used = {column.place for column in guess.roles.values()}
    if len(used) < len(guess.roles):
        raise table.text.error("columns gives one column two roles. Give each role its own.")
    if guess.format.kind != "metadata":
        _set_aside_the_rest(table, guess, used)
    return guess


def _by_look(table: Table, formats: list[Tabular]) -> Iterator[Guess]:
    first = table.columns[0]
    named_index = first.heading is not None and first.heading.is_index
    options = [] if named_index and len(table.columns) > 1 else [(table.columns, 0.0)]
    if len(table.columns) > 1 and (named_index or is_counter(first)):
        # The longer a column counts, the less likely it is to do so by chance.
        options.append((table.columns[1:], min(0.3, (len(table) - 6) / 20)))
    for columns, bonus in options:
        seen = Evidence(table, columns)
        for entry in formats:
            for layout, weight in entry.layouts(seen):
                roles = in_order(layout, columns)
                if not any(column.heading and column.heading.rules_out(role) for role, column in roles.items()):
                    yield Guess(entry, roles, weight + bonus)


def _describes_nodes(table: Table, guess: Guess) -> bool:
    timed = any(c.heading and c.heading.rank(role) == 0 for c in table.columns for role in ("time", "file"))
    worded = any(column.heading or column.shape == "text" for column in table.columns)
    return worded and len(table) > 1 and not timed and 3 * len(guess.roles["id"].values) > len(table)


def _by_name(table: Table, allowed: list[Tabular]) -> Guess | None:
    entries = [entry for entry in allowed if len(allowed) == 1 or entry.is_named_by(table)]
    named = [
        Guess(entry, roles, len(roles)) for entry in entries if not entry.one_node and (roles := entry.by_name(table))
    ]
    if len(allowed) > 1:  # an id alone says little
        named = [guess for guess in named if guess.format.kind != "metadata" or _describes_nodes(table, guess)]
    if all(guess.format.kind in ("metadata", "social") for guess in named):
        named += [
            Guess(entry, roles, len(roles)) for entry in entries if entry.one_node and (roles := entry.by_name(table))
        ]
    return max(
        named, key=lambda guess: (guess.weight, not guess.format.one_node, bool(guess.format.order)), default=None
    )


def _lacks_a_role(table: Table, guess: Guess) -> bool:
    """Tell whether a reading as one node's file leaves out a column that may name the node."""
    if not guess.format.one_node or table.text.options.format or table.text.options.columns:
        return False
    used = {column.place for column in guess.roles.values()}
    return any(guess.format.role_for(table, guess.roles, c) for c in table.columns if c.place not in used)


def _distinct(guesses: list[Guess]) -> list[Guess]:
    """Return the best guess for each kind and set of columns, best first. Of equals, a known layout comes first."""
    best: dict[tuple[str, str], Guess] = {}
    for guess in sorted(guesses, key=lambda guess: (-guess.weight, not guess.format.order)):
        best.setdefault((guess.format.kind, as_option(guess.roles)), guess)
    return list(best.values())


def _rules_out(table: Table, rival: Guess, best: Guess | None) -> bool:
    """Tell whether a table is so plainly of another kind that it must not be read as the kind that was asked for."""
    text = table.text
    if text.options.format or text.kind in (None, "metadata"):
        return False
    if rival.weight - (best.weight if best else 0) <= _OVERWHELMING:
        return False
    if best is None or rival.format.order:
        return bool(rival.format.order)
    same_clock = "time" in best.roles and best.roles["time"] is rival.roles.get("time")
    return not same_clock and len(table) >= _FEW_ROWS


def _choose(table: Table, formats: list[Tabular], allowed: list[Tabular]) -> Guess:
    text = table.text
    named = _by_name(table, allowed)
    if named and not _lacks_a_role(table, named):
        return named
    guesses = [] if text.options.columns else list(_by_look(table, formats))
    if len(allowed) > 1:
        guesses = [guess for guess in guesses if guess.format.kind != "metadata" or _describes_nodes(table, guess)]
    fitting = _distinct([guess for guess in guesses if guess.format in allowed])
    if named and not any(guess.format.kind == named.format.kind for guess in fitting):
        return named
    if not fitting and text.options.format and not text.options.columns:
        layout = allowed[0].usual(table)
        if 0 < len(layout.split()) <= len(table.columns):
            return Guess(allowed[0], in_order(layout, table.columns), 0)
    rival = next((guess for guess in _distinct(guesses) if guess.format.kind != "metadata"), None)
    best = fitting[0] if fitting else None
    if rival and _rules_out(table, rival, best):
        raise text.error(
            f"it looks like {rival}, and not like {text.kind}. "
            "If that is wrong, say what its columns are, in a header or with the option columns."
        )
    if best is None:
        raise _unrecognised(table, allowed)
    if len(close := [guess for guess in fitting if best.weight - guess.weight < _CLEAR]) > 1:
        raise text.error(
            f"it could be {', or '.join(map(str, close))}. Look up what its columns are, and set the columns that "
            "say so, or add a header with those names."
        )
    if "size" in best.roles and "user" not in best.roles:
        text.corrections.add(Correction.CACHE_TRACE)
    text.note(f"took it by the look of its cells as {best}")
    return best


def _unrecognised(table: Table, allowed: list[Tabular]) -> InputError:
    first = " ".join(c.heading.written if c.heading else c.values[0] for c in table.columns)
    if len({entry.kind for entry in allowed}) > 1:
        return table.text.error(
            f"its columns, {quote(first)}, were not recognised as any known format. Name them in a header, such as "
            '"time,a,b". To see which columns a kind of file needs, ask for that kind, as in --as contacts.'
        )
    needs = dict.fromkeys(f"({needed.replace(' ', ', ')})" for entry in allowed for needed in entry.needs)
    # Real numbers in the example would be pasted, and nothing says that they are this file's.
    example = ", ".join(f"{role} = N" for role in allowed[0].needs[0].split())
    return table.text.error(
        f"its columns, {quote(first)}, were not recognised as {allowed[0].kind}. "
        f"It needs {' or '.join(needs)}. Name them in a header, or give each one's number N from 1, as in "
        f"columns = {{ {example} }}."
    )


def _set_aside_the_rest(table: Table, guess: Guess, used: set[int]) -> None:
    """Note the columns that have no role, and refuse to ignore one that may change what the rows mean."""
    days = {day.place for column in guess.roles.values() if (day := day_column(table, column))}
    spare = [column for column in table.columns if column.place not in used | days]
    for column in spare if not table.text.options.columns else ():
        told = guess.format.one_node and table.text.options.format
        if not told and (role := guess.format.role_for(table, guess.roles, column)):
            timed = role in ("end", "duration")
            fuller = {"start" if timed and name == "time" else name: c for name, c in guess.roles.items()}
            raise table.text.error(
                f'{column} may be the "{role}" of each row. If it is, set {as_option(fuller | {role: column})}. '
                f"To ignore it, set {as_option(guess.roles)}."
            )
    if spare:
        table.text.note(f"ignored {', '.join(map(str, spare[:20]))}")
