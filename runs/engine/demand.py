"""The requests of one worker's agents, drawn a batch ahead."""

from collections import deque
from collections.abc import Iterable, Iterator

from d2demu.world.demand import Requests
from d2demu.world.errors import InputError
from d2demu.world.streams import Bools
from d2demu.world.units import NEVER


class _Source:
    def __init__(self, requests: Requests, local: Bools, files: int) -> None:
        self.requests = requests
        self.queue: deque[tuple[int, int, int, str | None]] = deque()
        self.until_us = 0
        self._local = local
        self._files = files

    @property
    def next_us(self) -> int:
        return self.queue[0][0] if self.queue else self.until_us

    def refill(self) -> None:
        batch = self.requests.next_batch()
        if batch is None:
            self.until_us = NEVER
            return
        times = [self.until_us, *batch.time_us.tolist()]
        if (
            times != sorted(times)
            or times[-1] >= batch.until_us
            or ((batch.file < 0) | (batch.file >= self._files)).any()
        ):
            raise InputError(
                f"{type(self.requests).__name__}.next_batch must give files from 0 to {self._files - 1}, at times that "
                "rise from the last batch's until_us and stay below its own."
            )
        if ((batch.agent < 0) | (batch.agent >= len(self._local))).any():
            raise InputError(
                f"{type(self.requests).__name__}.next_batch must give agents from 0 to {len(self._local) - 1}."
            )
        mine = self._local[batch.agent]
        columns = [column[mine].tolist() for column in (batch.time_us, batch.agent, batch.file)]
        tags = [None] * len(columns[0]) if batch.tag is None else [self.requests.tags[tag] for tag in batch.tag[mine]]
        self.queue.extend(zip(columns[0], columns[1], columns[2], tags, strict=True))
        self.until_us = batch.until_us


class RequestQueue:
    """Every worker draws all requests and keeps its own, so the sharding changes none of them."""

    def __init__(self, sources: Iterable[Requests], local: Bools, files: int) -> None:
        self._sources = [_Source(requests, local, files) for requests in dict.fromkeys(sources)]

    def next_us(self) -> int:
        return min([NEVER, *[source.next_us for source in self._sources]])

    def due(self, now_us: int) -> Iterator[tuple[int, int, int, str | None]]:
        """Yield the time, agent, file and tag of each request of this instant."""
        for source in self._sources:
            while source.next_us <= now_us:
                if source.queue:
                    yield source.queue.popleft()
                else:
                    source.refill()
