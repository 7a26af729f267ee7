"""Wording a protocol's exception for its author."""

import traceback

from d2demu.agents.host import Host
from d2demu.runs.errors import ProtocolError
from d2demu.world.units import MICROS

_MACHINERY = ("d2demu.runs.engine.", "d2demu.agents.host")
_LOCAL_EVENT_LOOP = Host.settle.__code__


def blame(error: BaseException, host: Host, now_us: int, input_: str) -> ProtocolError:
    """Return the error that names the agent, the time and the input, and holds the traceback from the handler down."""
    frames = error.__traceback__
    while frames and frames.tb_next and frames.tb_frame.f_globals.get("__name__", "").startswith(_MACHINERY):
        if frames.tb_frame.f_code is _LOCAL_EVENT_LOOP:
            state = frames.tb_frame.f_locals
            if (event := f"{state['event']!r} about agent {state['about']}") != input_:
                input_ = f"{event}, raised by {input_}"
        frames = frames.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
    who = f'agent {host.id} ({host.role}, group "{host.profile.group}")'
    return ProtocolError(f"A protocol failed on {who} at {now_us / MICROS:.6f} s, handling {input_}.\n\n{text}")
