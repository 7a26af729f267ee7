"""One query-and-reply job in d2demu, in idiomatic SimPy and as direct calls in Mesa, in deliveries per CPU second.

10,000 static agents have 8 neighbours on average. Every few seconds each asks its neighbours for a file. Those that
hold it answer; if none has within a timeout, the agent falls back. All sides use the same graph, files and times,
and must count the same deliveries, hits and fallbacks. Building a side is not timed. The Mesa side has no
messages, latency, timers or digest, so it shows what the handlers alone cost.
"""

import gc
import math
from collections import Counter
from collections.abc import Iterator
from time import process_time

import mesa
import simpy

from d2demu.agents import Message, Protocol, Timer, on
from d2demu.runs import Emulation

AGENTS, DEGREE, RANGE_M = 10_000, 8, 25
QUERIES, PERIOD_S, LATENCY_S, TIMEOUT_S = 10, 2.0, 0.01, 0.05
FILES, CACHE = 100, 10
START_S = 1.0
END_S = START_S + (QUERIES + 1) * PERIOD_S


def holdings(agent: int) -> frozenset[int]:
    return frozenset((agent * 37 + 7 * slot) % FILES for slot in range(CACHE))


def wanted(agent: int, query: int) -> int:
    return (agent * 13 + query * 29) % FILES


def first_query_s(agent: int) -> float:
    """Spread the agents over a period, so that no two ask at the same instant."""
    return START_S + (agent * 7919 % AGENTS) * PERIOD_S / AGENTS


class Query(Message):
    number: int
    file: int


class Hit(Message):
    number: int


class Asker(Protocol):
    def start(self) -> None:
        self.files = holdings(self.id)
        self.asked = self.hits = self.fallbacks = 0
        self.timeout: Timer | None = None
        self.after(first_query_s(self.id), self.ask)

    def ask(self) -> None:
        self.asked += 1
        self.broadcast(Query(self.asked, wanted(self.id, self.asked)))
        self.timeout = self.after(TIMEOUT_S, self.fall_back)
        if self.asked < QUERIES:
            self.after(PERIOD_S, self.ask)

    @on(Query)
    def answer(self, query: Query, sender: int) -> None:
        if query.file in self.files:
            self.send(sender, Hit(query.number))

    @on(Hit)
    def accept(self, hit: Hit, sender: int) -> None:
        if self.timeout and hit.number == self.asked:
            self.timeout.cancel()
            self.timeout = None
            self.hits += 1

    def fall_back(self) -> None:
        self.timeout = None
        self.fallbacks += 1


def build_d2demu() -> Emulation:
    side_m = math.sqrt(AGENTS * math.pi * RANGE_M**2 / DEGREE)
    scenario = {
        "duration": END_S,
        "world": {"area": [side_m, side_m]},
        "radio": {"range": RANGE_M, "latency": LATENCY_S, "discovery": "link"},
        "groups": {"phones": {"count": AGENTS, "protocols": [Asker]}},
    }
    model = Emulation(scenario)
    model.run_until(START_S)
    return model


class SimPyAgent:
    """A store as the mailbox, a process that reads it, and a process that asks.

    Latency is a timeout with a callback for each transmission, which is cheaper than a process for each copy.
    """

    def __init__(self, env: simpy.Environment, agent: int, work: Counter[str]) -> None:
        self.env, self.id, self.work = env, agent, work
        self.files = holdings(agent)
        self.inbox = simpy.Store(env)
        self.neighbours: list[SimPyAgent] = []
        self.asked = 0
        self.answered = env.event()
        env.process(self.listen())
        env.process(self.ask())

    def send(self, receivers: list["SimPyAgent"], message: tuple[object, ...]) -> None:
        def arrive(_: simpy.Event) -> None:
            for receiver in receivers:
                receiver.inbox.put(message)

        self.env.timeout(LATENCY_S).callbacks.append(arrive)

    def listen(self) -> Iterator[simpy.Event]:
        while True:
            kind, sender, number, file = yield self.inbox.get()
            self.work["deliveries"] += 1
            if kind == "query":
                if file in self.files:
                    self.send([sender], ("hit", self, number, file))
            elif number == self.asked and not self.answered.triggered:
                self.answered.succeed()

    def ask(self) -> Iterator[simpy.Event]:
        for self.asked in range(1, QUERIES + 1):
            yield self.env.timeout(first_query_s(self.id) + (self.asked - 1) * PERIOD_S - self.env.now)
            self.answered = self.env.event()
            self.send(self.neighbours, ("query", self, self.asked, wanted(self.id, self.asked)))
            yield self.answered | self.env.timeout(TIMEOUT_S)
            self.work["hits" if self.answered.triggered else "fallbacks"] += 1


def build_simpy(graph: list[tuple[int, ...]], work: Counter[str]) -> simpy.Environment:
    env = simpy.Environment()
    agents = [SimPyAgent(env, agent, work) for agent in range(AGENTS)]
    for agent, neighbours in zip(agents, graph, strict=True):
        agent.neighbours = [agents[other] for other in neighbours]
    env.run(until=START_S)
    return env


class MesaAgent(mesa.Agent):
    """Calls its neighbours' methods when it is stepped."""

    def __init__(self, model: mesa.Model, agent: int) -> None:
        super().__init__(model)
        self.id, self.files = agent, holdings(agent)
        self.neighbours: list[MesaAgent] = []
        self.asked = self.deliveries = self.hits = 0
        self.answered = False

    def step(self) -> None:
        if self.asked < QUERIES:
            self.asked, self.answered = self.asked + 1, False
            file = wanted(self.id, self.asked)
            for neighbour in self.neighbours:
                neighbour.answer(file, self)
            self.hits += self.answered

    def answer(self, file: int, sender: "MesaAgent") -> None:
        self.deliveries += 1
        if file in self.files:
            sender.accept()

    def accept(self) -> None:
        self.deliveries += 1
        self.answered = True


def build_mesa(graph: list[tuple[int, ...]]) -> mesa.Model:
    model = mesa.Model(rng=1)
    agents = [MesaAgent(model, agent) for agent in range(AGENTS)]
    for agent, neighbours in zip(agents, graph, strict=True):
        agent.neighbours = [agents[other] for other in neighbours]
    return model


def main() -> None:
    model, theirs = build_d2demu(), Counter[str]()
    askers = [model.agent(agent).protocol(Asker) for agent in range(AGENTS)]
    graph = [asker.peers for asker in askers]
    env, plain = build_simpy(graph, theirs), build_mesa(graph)
    # Neither side's garbage collections should pay for the other's objects.
    gc.collect()
    gc.freeze()
    cpu_s = [0.0, 0.0, 0.0]
    # The sides take turns, so that a busy machine slows all alike.
    for period in range(1, QUERIES + 2):
        for side, run_until in enumerate((model.run_until, env.run, lambda _: plain.agents.shuffle_do("step"))):
            began = process_time()
            run_until(START_S + period * PERIOD_S)
            cpu_s[side] += process_time() - began
    gc.unfreeze()
    deliveries = model.result().summary["messages"]["delivered"]
    ours = Counter(deliveries=deliveries, hits=sum(a.hits for a in askers), fallbacks=sum(a.fallbacks for a in askers))
    hits = plain.agents.agg("hits", sum)
    direct = Counter(deliveries=plain.agents.agg("deliveries", sum), hits=hits, fallbacks=AGENTS * QUERIES - hits)
    if not ours == theirs == direct:
        raise SystemExit(f"the sides did different work: d2demu {ours}, SimPy {theirs}, Mesa {direct}")
    print(f"Query and reply, {AGENTS:,} agents, {deliveries:,} deliveries on each side")
    rates = f"d2demu {deliveries / cpu_s[0]:,.0f} and SimPy {deliveries / cpu_s[1]:,.0f} per CPU second"
    print(f"  {rates}: {cpu_s[1] / cpu_s[0]:.2f}x")
    print(
        f"  direct Mesa calls {deliveries / cpu_s[2]:,.0f} per CPU second: d2demu has {cpu_s[2] / cpu_s[0]:.0%} of that"
    )


if __name__ == "__main__":
    main()
