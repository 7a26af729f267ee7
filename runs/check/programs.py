"""Outside programs in a check. Each trial starts them anew, so that nothing is left over from the one before."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import monotonic

from d2demu.runs.engine.engine import Engine
from d2demu.runs.launch.outside.hosting import host_programs
from d2demu.runs.scenario import Scenario
from d2demu.world.errors import suggest
from d2demu.world.plugins import anchor

_ADDRESS, _PYTHON = "{address}", "{python}"
_GOODBYE_S = 1.0


def with_full_paths(scenario: Scenario) -> Scenario:
    """Return the scenario with the files that `[check]` names made absolute, so that its replay works anywhere.

    Raises `InputError` unless the outside programs and the commands match.
    """
    options, folder = scenario.check, Path(scenario._folder)
    commands, programs = (options and options.commands) or {}, scenario.outside or {}
    for name in sorted(programs.keys() - commands.keys()):
        raise scenario.error(
            f"outside.{name}",
            f'a check starts this program for each trial. Give its command, as in [check.commands] {name} = ["node", '
            f'"guest.mjs", "{_ADDRESS}"]. Or check without it: --set outside=',
        )
    for name, words in commands.items() if programs else ():
        if name not in programs:
            raise scenario.error(f"check.commands.{name}", f"there is no such program. {suggest(name, programs)}")
        if not any(_ADDRESS in word for word in words):
            raise scenario.error(
                f"check.commands.{name}", f'put "{_ADDRESS}" where it takes the address to connect to.'
            )
    if options is None:
        return scenario
    whole = {
        name: tuple(str((folder / word).absolute()) if os.path.isfile(folder / word) else word for word in words)
        for name, words in commands.items()
    }
    histories = options.histories and tuple(anchor(reference, folder) for reference in options.histories)
    options = options.model_copy(update={"commands": whole or None, "histories": histories})
    return scenario.model_copy(update={"check": options})


@contextmanager
def programs_playing(engine: Engine) -> Iterator[None]:
    """Start the outside programs of an engine that has not yet run, and end them after the block.

    Raises `InputError` if one cannot be started, or ends or runs out of patience before it connects.
    """
    scenario = engine.resolved.scenario
    if not scenario.outside:
        yield
        return

    from d2demu.runs.launch.outside.listening import listen

    assert scenario.check
    assert scenario.check.commands
    commands, tables, began = scenario.check.commands, scenario.outside, monotonic()
    with ExitStack() as stack:
        relay = stack.enter_context(listen())
        started = {
            name: stack.enter_context(_process(scenario, name, commands[name], relay.address)) for name in tables
        }

        def waiting() -> None:
            for name, process in started.items():
                if (status := process.poll()) is not None:
                    raise scenario.error(f"check.commands.{name}", f"it ended with status {status} before the trial.")
            if monotonic() - began > (patience_s := max(table.patience for table in tables.values())):
                raise scenario.error("check.commands", f"a program did not connect within {patience_s:g} s.")

        programs = stack.enter_context(host_programs(engine.resolved, relay, None, waiting=waiting))
        programs.live.attach(engine)
        yield
        programs.raise_failure()


@contextmanager
def _process(
    scenario: Scenario, name: str, command: Sequence[str], address: str
) -> Iterator["subprocess.Popen[bytes]"]:
    words = [word.replace(_ADDRESS, address).replace(_PYTHON, sys.executable) for word in command]
    try:
        # What it prints goes to standard error, since standard output may be carrying JSON.
        process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=2, start_new_session=True)
    except (OSError, ValueError) as error:
        raise scenario.error(f"check.commands.{name}", f"cannot start {words[0]}: {error}") from None
    try:
        yield process
    finally:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GOODBYE_S)
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
