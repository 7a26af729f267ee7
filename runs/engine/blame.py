"""Wording a protocol's fault for its author."""

import traceback
from types import FrameType

from d2demu.agents.host import Host
from d2demu.agents.protocol import Protocol
from d2demu.runs.errors import ProtocolError
from d2demu.runs.scenario.model_errors import model_error
from d2demu.world.errors import InputError
from d2demu.world.units import MICROS

MACHINERY = ("d2demu.runs.engine.", "d2demu.agents.host")


def blame(error: BaseException, host: Host, now_us: int, input_: str) -> Exception:
    """Return the error that names the agent, the time and the input, and holds the traceback from the handler down."""
    if isinstance(error, InputError):  # A setting that only a running agent can see to be wrong.
        return InputError(str(error))
    if isinstance(error, MemoryError):  # The handler that asked for the last bytes need not have taken the rest.
        return error
    if blamed := model_error(error, now_us):  # A handler reaches the channel by sending, and the others by its sensors.
        return blamed
    frames = error.__traceback__
    while frames and frames.tb_next and frames.tb_frame.f_globals.get("__name__", "").startswith(MACHINERY):
        frames = frames.tb_next
    if host.failed_event and (event := "{!r} about agent {}".format(*host.failed_event)) != input_:
        input_ = f"{event}, raised by {input_}"
    text = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
    if isinstance(error, ProtocolError):  # An outside program's fault has no traceback of its own.
        text = str(error)
    return ProtocolError(f"A protocol failed on {who_and_when(host, now_us)}, handling {input_}.\n\n{text}")


def who_and_when(host: Host, now_us: int) -> str:
    return f'agent {host.id} ({host.role}, group "{host.profile.group}") at {now_us / MICROS:.6f} s'


def host_at_work(innermost: FrameType) -> Host | None:
    """Return the agent that is handling an input on this stack, which may be another thread's."""
    for frame, _ in reversed(list(traceback.walk_stack(innermost))):
        if frame.f_code.co_varnames[:1] == ("self",):
            owner = frame.f_locals.get("self")
            host = getattr(owner, "_host", None) if isinstance(owner, Protocol) else owner
            if isinstance(host, Host):
                return host
    return None


def whereabouts(innermost: FrameType) -> str | None:
    """Return the agent and the virtual time of a stack, or `None` if it is in no handler."""
    host = host_at_work(innermost)
    return None if host is None else who_and_when(host, host.port.clock.now_us)
