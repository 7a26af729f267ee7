"""What subcommands share in how they end."""

import signal
import weakref

import pytest

from d2demu.runs import load
from d2demu.runs.cli.terminal import progress_bar, say_notes
from support import d2demu

TERMINATED = """
import signal
from d2demu.agents import Protocol

class Terminated(Protocol):
    def start(self):
        self.after(1, self.suffer)

    def suffer(self):
        signal.raise_signal(signal.SIGTERM)
"""


def test_sigterm_within_a_handler_is_an_interruption_and_not_the_protocols_fault(tmp_path):
    (tmp_path / "mine.py").write_text(TERMINATED)
    (tmp_path / "mine.toml").write_text('duration = 5\n[groups.phones]\ncount = 1\nprotocols = "mine.py:Terminated"')
    done = d2demu("run", "mine.toml", "--workers", 0, "--out", "out", cwd=tmp_path)
    assert done.returncode == 143, done.stderr
    assert "interrupted" in load(tmp_path / "out").summary["error"]


class Litter:
    pass


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("reports", [0, 1])
@pytest.mark.parametrize(
    ("signalled", "ending"), [(lambda: signal.raise_signal(signal.SIGTERM), SystemExit), (interrupt, KeyboardInterrupt)]
)
def test_an_interruption_within_a_finalizer_ends_the_work_at_its_next_report_or_its_end(signalled, ending, reports):
    passed = []

    def work():
        with progress_bar("study", "runs") as progress:
            weakref.finalize(Litter(), signalled)
            for done in range(reports):
                progress(done, reports)
                passed.append(done)

    with pytest.raises(ending):
        work()
    assert passed == []


def test_a_note_cannot_steer_the_terminal(capsys):
    say_notes(["café \x1b[2J"])
    assert capsys.readouterr().err == "note: café \\x1b[2J\n"
