"""What a Wi-Fi channel did to a transfer: how long it waited for its link to be set up, and how much it was slowed."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from d2demu.runs.explain.facts import Transfer
from d2demu.runs.explain.outline import Outline
from d2demu.runs.explain.wording import at

_SLOWED = 0.9
"""A story mentions a transfer that got less than this share of the idle medium's rate."""


class Timing(NamedTuple):
    """Where the time of a D2D transfer went."""

    transfer: Transfer
    setup_s: float
    sending_s: float
    idle_bps: float
    """Its rate on an idle medium."""

    @property
    def needed_s(self) -> float:
        """How long all its bytes would take on an idle medium."""
        return 8 * self.transfer.size / self.idle_bps

    @property
    def slowed(self) -> bool:
        """Whether the medium was busy enough to mention."""
        return self.sending_s * self.idle_bps * _SLOWED > 8 * (self.transfer.delivered + 1)

    def rate_text(self) -> str:
        rate_bps = 8 * self.transfer.delivered / self.sending_s
        return f"ran at {rate_bps / 1e6:.3g} Mbit/s on a busy medium, where an idle one gives {self.idle_bps / 1e6:.3g}"

    def setup_text(self) -> str:
        return f"waited {at(self.setup_s)} for the link to be set up"


class Timings:
    """The timings of some transfers. Off Wi-Fi there are none."""

    def __init__(self, outline: Outline, transfers: Iterable[Transfer]) -> None:
        """`transfers` are in order of time, and hold all those of each pair that will be asked about."""
        self._wifi = outline.wifi
        self._by_pair: defaultdict[frozenset[int], list[Transfer]] = defaultdict(list)
        for transfer in transfers:
            if transfer.hops:
                self._by_pair[frozenset((transfer.sender, transfer.receiver))].append(transfer)

    def ending(self, sender: int, receiver: int, end: float, link_ups: Iterable[float]) -> Timing | None:
        """Return the timing of the transfer that ended at a moment, given when the pair's link came up."""
        between = self._by_pair[frozenset((sender, receiver))]
        transfer = next((t for t in between if (t.sender, t.end) == (sender, end)), None)
        if transfer is None or self._wifi is None:
            return None
        up = max((time for time in link_ups if time <= transfer.time), default=0.0)
        ready = next(t.time for t in between if t.time >= up) + self._wifi.setup_s
        begin = min(max(round(ready, 6), transfer.time), end)
        return Timing(transfer, begin - transfer.time, end - begin, self._wifi.idle_bps)
