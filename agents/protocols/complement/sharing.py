"""What `complement` shares with its nearest rival: counts that spread, and copies from peers."""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Annotated, Final

from pydantic import Field

from d2demu.agents import (
    Advertised,
    Fetched,
    FetchFailed,
    Left,
    Params,
    PeerFound,
    PiecesFetched,
    Protocol,
    Requested,
    Returned,
    on,
)
from d2demu.agents.coordination import Budget
from d2demu.agents.protocols.complement.congestion import Congestion
from d2demu.agents.protocols.complement.messages import Hello, Need, News
from d2demu.agents.protocols.complement.tally import Tally

_COUNTED_PER_SLOT: Final = 40
_BACK_OFF_TRANSFERS: Final = 4
_LONGEST_BACK_OFF_S: Final = 2.0
_MOST_GREETED: Final = 256
_ROUNDING: Final = 1e-6


class SharingParams(Params):
    pace: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 1.0
    """The least time between two exchanges with one peer, in mean times between requests."""
    copies: Annotated[bool, Field(strict=True)] = True
    copy_price: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    """What a byte copied on an idle medium costs, in cellular bytes."""
    payback: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 30.0
    """Within how many of a user's requests a copy must earn its price."""


class SharingCache(Protocol, stable_id="Trader"):
    """Keeps the files of the highest `worth`, from those that its user fetches and its peers hold.

    It never refills from a base station, and has no clock: meetings and its user's requests set its pace.
    """

    writes_cache = True
    params: SharingParams
    margin = 1.0
    """A file must be worth more than this many times each one that it replaces."""

    def start(self) -> None:
        counted = _COUNTED_PER_SLOT * max(Budget.of(self).files, 5)
        self.tally = Tally(self.network.devices, self.library.files, counted)
        self.requests = self.admitted = 0
        self.waiting: dict[int, tuple[int, float]] = {}
        """The file and the time of each open request."""
        self.copying: int | None = None
        self.greeted: dict[int, float] = {}
        self._heard_every_s = 0.0
        self._offset_s = self.now
        self._left_s = self.now
        self._unseen: dict[int, None] = {}
        """The peers whose adverts it has yet to look through."""
        self._looking = False
        self.congestion = Congestion()
        self._copy_began_s = self._copy_alone_s = 0.0
        network = self.network
        self._browses = self.params.copies and self.cache.capacity > 0
        self._friends_only = network.friends_only
        transfer_s = 8 * self.library.size_of(0) / network.rate_bps
        self._back_off_s = max(min(_BACK_OFF_TRANSFERS * transfer_s, _LONGEST_BACK_OFF_S), network.timeout_s)

    def worth(self, files: Sequence[int]) -> list[float]:
        """Return what it is worth to hold each of some different files, for each unit of the room that it takes."""
        raise NotImplementedError

    def worth_of_a_hit(self, file: int) -> float:
        """Return the `worth` of a file that would save one request for each that a user makes."""
        return 1.0

    def copy_price(self) -> float:
        """Return what a copied byte costs now, in cellular bytes."""
        return self.params.copy_price * self.congestion.slowdown

    def need_for(self, peer: int) -> Need | None:
        """Return what this device tells a peer of its user's needs, or `None`."""
        return None

    def may_trade(self, peer: int) -> bool:
        """Return whether this device may exchange anything with the peer."""
        return not self._friends_only or peer in self.ties

    @property
    def present_s(self) -> float:
        """How long this device has been in the network."""
        return self.now - self._offset_s

    @property
    def every_s(self) -> float:
        """The mean time between its user's requests. Before the first, that of the last peer if it is shorter."""
        own_s = self.present_s / (self.requests + 1)
        return own_s if self.requests else min(own_s, self._heard_every_s or own_s)

    @on(Left)
    def pause(self, event: Left, _: int) -> None:
        self._left_s = self.now

    @on(Returned)
    def resume(self, event: Returned, _: int) -> None:
        self._offset_s += self.now - self._left_s

    # Exchanges

    @on(Requested)
    def count(self, event: Requested, _: int) -> None:
        self.requests += 1
        self.congestion.relax()
        self.waiting[event.request] = event.file, self.now
        self.tally.observe(self.id, event.file)
        if self.peers:
            self.greet(min(self.peers, key=lambda peer: self.greeted.get(peer, -1.0)))

    @on(PeerFound)
    def meet(self, event: PeerFound, peer: int) -> None:
        self.greet(peer)

    def greet(self, peer: int) -> None:
        """Send the peer a `Hello`, if there is something to tell and it has not had one lately."""
        due = peer not in self.greeted or self.now - self.greeted[peer] >= self.params.pace * self.every_s
        if due and self.tally.taken:
            self._say_hello(peer, answer=False)

    def _say_hello(self, peer: int, *, answer: bool) -> None:
        self.greeted.pop(peer, None)
        self.greeted[peer] = self.now
        if len(self.greeted) > max(_MOST_GREETED, len(self.peers)):
            del self.greeted[next(iter(self.greeted))]
        every_s = self.every_s if self.requests else 0.0
        self.send(peer, Hello(tuple(self.tally.lengths), every_s, answer, self.need_for(peer)))

    @on(Hello)
    def hear(self, hello: Hello, peer: int) -> None:
        self._heard_every_s = hello.every_s or self._heard_every_s
        if not self.requests:  # A helper has no requests to tell the time by.
            self.congestion.relax()
        crossed = peer in self.greeted and self.now - self.greeted[peer] <= self.network.timeout_s
        if not hello.answer and not crossed:
            self._say_hello(peer, answer=True)
        if news := self.tally.news_for(hello.lengths):
            self.send(peer, news)
        self.browse(peer)

    @on(News)
    def learn(self, news: News, _: int) -> None:
        self.tally.merge(news)

    # Copies

    @on(Advertised)
    def notice(self, event: Advertised, peer: int) -> None:
        self.browse(peer)

    def browse(self, peer: int) -> None:
        """Look through a peer's files after a random pause, so that neighbours do not all swap on the same news."""
        if self._browses and self.may_trade(peer):
            self._unseen[peer] = None
            if not self._looking and self.copying is None:
                self._look_soon()

    def _look_soon(self) -> None:
        self._looking = True
        self.after(self.network.timeout_s + self._back_off_s * self.random.random(), self._look)

    def _look(self) -> None:
        self._looking = False
        if self.params.copy_price and self.library.bitrate_bps and self.waiting:
            self._unseen.clear()  # A copy would take the air from its own user's video.
            return
        held = list(self.cache)
        whole = held if self.library.pieces == 1 else [file for file in held if file in self.cache]
        offered = set[int]().union(*[self.advert(peer).files for peer in self._unseen])
        offered.difference_update(whole, [file for file, _ in self.waiting.values()])
        if offered:
            files = [*held, *(offered if whole is held else offered.difference(held))]
            worths = self.worth(files)
            least = self.margin * min(worths[: len(held)]) if self.cache.full else 0
            offers = [
                (-worth, file) for worth, file in zip(worths, files, strict=True) if worth > least and file in offered
            ]
            ranked = sorted(zip(worths, held, strict=False), key=itemgetter(0)) if offers else []
            for negated, equals in groupby(sorted(offers), itemgetter(0)):
                if wanted := [file for _, file in equals if self._pays(file, -negated, ranked)]:
                    self._copy(self.random.choice(wanted))
                    return
        self._unseen.clear()

    def _pays(self, file: int, worth: float, ranked: list[tuple[float, int]]) -> bool:
        """Return whether a file would still win its place, with the price of copying what is lacking of it."""
        lacking = self.library.pieces - len(self.cache.pieces(file))
        price = self.copy_price() / self.params.payback * self.worth_of_a_hit(file)
        return worth > price and self._victims(file, worth - price, ranked, lacking) is not None

    def _copy(self, file: int) -> None:
        self.copying = file
        if self.params.copy_price:
            rates_bps = [self.link_rate(peer) for peer in self.peers if file in self.advert(peer).files]
            size = self.library.bytes_of(file, self.cache.missing(file))
            self._copy_began_s = self.now
            self._copy_alone_s = self.network.timeout_s + 8 * size / (
                max(rates_bps, default=0) or self.network.rate_bps
            )
        self.fetch(file, "peers")

    @on(Fetched)
    def store(self, event: Fetched, source: int) -> None:
        if event.file not in self.cache and self.cache.capacity:
            self._admit(event.file, "fetched for its user" if event.request is not None else f"copied from {source}")
        self._close(event.file, event.request)

    @on(PiecesFetched)
    def store_pieces(self, event: PiecesFetched, source: int) -> None:
        """Keep what came of a video that was not watched to its end, or of a copy that broke off."""
        held = self.cache.pieces(event.file)
        new = [piece for piece in event.pieces if piece not in held][: self.library.pieces - len(held)]
        if new and self.cache.capacity:
            self._admit(event.file, f"came from {source}", new)
        if event.request is not None:
            self._close(event.file, event.request)

    @on(FetchFailed)
    def give_up(self, event: FetchFailed, _: int) -> None:
        if event.request is None:
            self._unseen.clear()
        self._close(event.file, event.request)

    def _close(self, file: int, request: int | None) -> None:
        if request is not None:
            self.waiting.pop(request, None)
        elif file == self.copying:
            self.copying = None
            if self.params.copy_price:
                self.congestion.observe(self.now - self._copy_began_s, self._copy_alone_s)
            if self._unseen and not self._looking:
                self._look_soon()

    def _room(self, file: int, pieces: int | None = None) -> float:
        """Return the room of so many pieces of a file. By default, of those that are held."""
        if self.library.pieces == 1:
            return self.cache.room_of(file)
        return self.cache.room_of(file) * (pieces or len(self.cache.pieces(file))) / self.library.pieces

    def _victims(
        self, file: int, worth: float, ranked: list[tuple[float, int]], pieces: int
    ) -> list[tuple[float, int]] | None:
        """Return the first of the held files, least worth first, that make room for pieces, or `None` if they lose."""
        cache = self.cache
        free = cache.free if self.library.pieces == 1 else cache.capacity - math.fsum(map(self._room, cache))
        lacking, victims = self._room(file, pieces) - free, []
        for least, held in ranked:
            if lacking <= _ROUNDING:
                break
            if held != file:
                if worth <= self.margin * least:
                    return None
                lacking -= self._room(held)
                victims.append((least, held))
        return victims if lacking <= _ROUNDING else None

    def _admit(self, file: int, origin: str, pieces: Sequence[int] | None = None) -> None:
        if not self.cache.fits(file, pieces):
            held = list(self.cache)
            files = held if file in held else [*held, file]
            worths = self.worth(files)
            worth, ranked = worths[files.index(file)], sorted(zip(worths, held, strict=False), key=itemgetter(0))
            victims = self._victims(file, worth, ranked, len(pieces or self.cache.missing(file)))
            for least, victim in victims or ():
                self.cache.evict(victim, f"worth {least:.3g}, against {worth:.3g} for file {file}")
        if self.cache.fits(file, pieces):
            self.cache.put(file, origin, pieces)
            self.admitted += 1


class PopularShared(SharingCache, stable_id="PopularShared"):
    """Keeps the files that the shared counts put first."""

    def worth(self, files: Sequence[int]) -> list[float]:
        shares, floor = self.tally.shares()
        return [shares.get(file, floor) for file in files]
