"""What subcommands share in how they end."""

from d2demu.runs import load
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
