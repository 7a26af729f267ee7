"""Request counts that spread from device to device, in bounded messages and memory.

The network keeps up to 128 logs of requests. A device appends its user's to the log that its id selects, and two
devices that meet each take over the longer copy of every log. A request has one place in one log, so no device counts
it twice, whatever is repeated, reordered or forgotten in a crash. Where devices share a log, two requests can get one
place. Each device then counts one of them, so in a large network it counts a sample.
"""

from itertools import compress
from operator import lt
from typing import Final

import numpy as np

from d2demu.agents.protocols.complement.messages import News
from d2demu.world.streams import Ints

LOGS: Final = 128
PASSED_ON: Final = 16
"""How many of a log's latest entries a device keeps for others."""
WINDOW: Final = 16_384
"""How many requests the counts cover at most."""
_RECOUNT_SHARE: Final = 0.05
_LEADERS: Final = 16
_SHIFT_DEVIATIONS: Final = 5.0
_LEAST_SAMPLE: Final = 48


class Tally:
    """One device's copy of the logs, and its counts of the requests in them."""

    def __init__(self, devices: int, files: int, limit: int) -> None:
        """Only the `limit` most wanted files get a count."""
        self.lengths = [0] * min(devices, LOGS)
        self.taken = 0
        """How many requests it has ever counted."""
        self.recounts = 0
        self._width = 1 if files <= 1 << 8 else 2 if files <= 1 << 16 else 4
        self._limit = limit
        self._tails = [b""] * len(self.lengths)
        self._window = b""
        self._unread: list[bytes] = []
        self._due = 1
        self._shares: dict[int, float] = {}
        self._floor = 1.0

    def observe(self, device: int, file: int) -> None:
        """Log a request of this device's own user."""
        log = device % len(self.lengths)
        self._extend(log, self.lengths[log] + 1, file.to_bytes(self._width, "little"))

    def news_for(self, lengths: tuple[int, ...]) -> News | None:
        """Return what a device lacks whose logs have these lengths, if anything."""
        own, width = self.lengths, self._width
        logs = list(compress(range(len(own)), map(lt, lengths, own)))
        if not logs:
            return None
        tails = [self._tails[log][(lengths[log] - own[log]) * width :] for log in logs]
        counts = bytes([len(tail) // width for tail in tails])
        return News(bytes(logs), tuple([own[log] for log in logs]), counts, b"".join(tails))

    def merge(self, news: News) -> None:
        """Take in those entries of a peer's logs that this device lacks."""
        end, own, width = 0, self.lengths, self._width
        for log, length, count in zip(news.logs, news.lengths, news.counts, strict=True):
            end += count * width
            if (lacking := length - own[log]) > 0:
                self._extend(log, length, news.files[end - min(lacking, count) * width : end])

    def shares(self) -> tuple[dict[int, float], float]:
        """Return the most wanted files' shares of the requests, and the share to assume for any other."""
        if self.taken >= self._due:
            self._recount()
        return self._shares, self._floor

    def _extend(self, log: int, length: int, entries: bytes) -> None:
        count = len(entries) // self._width
        # A tail must have no gap, since the places of its entries are reckoned from its end.
        before = self._tails[log] if self.lengths[log] + count == length else b""
        self._tails[log] = (before + entries)[-PASSED_ON * self._width :]
        self.lengths[log] = length
        self.taken += count
        self._unread.append(entries)
        if len(self._unread) > WINDOW:
            self._recount()

    def _recount(self) -> None:
        window = b"".join([self._window, *self._unread])[-WINDOW * self._width :]
        files = np.frombuffer(window, f"<u{self._width}").astype(np.intp)
        ids = None
        if self._width > 2:  # Counting by id is several times faster than sorting, unless the library is huge.
            ids, files = np.unique(files, return_inverse=True)
        counts, start = np.bincount(files), 0
        if len(files) >= 2 * _LEAST_SAMPLE and (start := last_shift((counts > _cut(counts, _LEADERS))[files])):
            files = files[start:]
            counts = np.bincount(files)
        kept = (counts > (cut := _cut(counts, self._limit))).nonzero()[0]
        names = kept if ids is None else ids[kept]
        self._shares = dict(zip(names.tolist(), (counts[kept] / len(files)).tolist(), strict=True))
        self._floor = max(cut, 1) / 2 / len(files)
        self._window, self._unread = window[start * self._width :], []
        self.recounts += 1
        self._due = self.taken + 1 + int(_RECOUNT_SHARE * len(files))


def _cut(counts: Ints, most: int) -> int:
    """Return the count that at most `most` files exceed. Equals stay or go together, since ids may betray ranks."""
    return int(np.sort(counts)[-most - 1]) if np.count_nonzero(counts) > most else 0


def last_shift(marks: np.ndarray) -> int:
    """Return where a series of yes and no most clearly changes its rate, or 0 if chance explains it all."""
    total, marked = len(marks), np.count_nonzero(marks)
    if min(marked, total - marked) < _LEAST_SAMPLE:
        return 0
    splits = np.arange(_LEAST_SAMPLE, total - _LEAST_SAMPLE + 1, 8)
    rate = marked / total
    excess = marks.cumsum()[splits - 1] - rate * splits
    squares = excess * excess / (rate * (1 - rate) * splits * (total - splits) / total)
    best = int(squares.argmax())
    return int(splits[best]) if squares[best] > _SHIFT_DEVIATIONS**2 else 0
