"""Protocols that would never let a run end. Agent 1 goes wrong at 2 s."""

import contextlib
import io
import pdb
import threading
import time

from d2demu.agents import Event, Message, Params, Protocol, on


class Echo(Message):
    padding: bytes = b""


class Again(Event):
    pass


class RunawayParams(Params):
    how: str


class SlowReader:
    """A user at a debugger's prompt."""

    def readline(self):
        time.sleep(2)
        return "continue\n"


class Runaway(Protocol):
    params: RunawayParams

    def start(self):
        if self.id == 1 and self.params.how != "last_word":
            self.after(2, getattr(self, self.params.how))

    def stop(self):
        if self.id == 1 and self.params.how == "last_word":
            self.spin()

    def spin(self):
        while True:
            pass

    def wait(self):
        threading.Event().wait()

    def swallow(self):
        while True:
            with contextlib.suppress(Exception):
                try:  # noqa: SIM105
                    time.sleep(5)
                except:  # noqa: E722
                    pass

    def events(self):
        self.emit(Again())

    def more_events(self):
        self.emit(Again())
        self.emit(Again())

    @on(Again)
    def again(self, event, _):
        getattr(self, self.params.how)()

    def timers(self):
        self.after(0, self.timers)

    def more_timers(self):
        self.after(0, self.more_timers)
        self.after(0, self.more_timers)

    def slow_timers(self):
        time.sleep(0.002)
        self.after(0, self.slow_timers)

    def storm(self):
        self.broadcast(Echo(bytes(1000)))

    @on(Echo)
    def echo(self, echo, _):
        self.broadcast(echo)

    def babble(self):
        while True:
            self.broadcast(Echo())

    def scribble(self):
        while True:
            self.record("again")

    def debug(self):
        pdb.Pdb(stdin=SlowReader(), stdout=io.StringIO(), nosigint=True, readrc=False).set_trace()
        self.record("done")

    def labour(self, left=8):
        time.sleep(0.25)
        if left:
            self.after(0, self.labour, left - 1)
        else:
            self.record("done")
