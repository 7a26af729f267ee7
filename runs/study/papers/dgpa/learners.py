"""Figs. 2 and 3: the bare automaton in the paper's Normal environment, with Q-learning beside it."""

from collections.abc import Sequence
from random import Random
from statistics import fmean

from d2demu.agents.protocols.dgpa.automaton import Automaton
from d2demu.agents.protocols.dgpa.trials import Lesson, normal_environment, run_automaton, run_q_learning
from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import Claim, Experiment, Figure, Lines, Order, Row, Sample, Stated, Tables, Trials

ACTIONS = (5, 10, 20, 32)
Q_LEARNERS: dict[str, dict[str, object]] = {
    "Q-learning": {},
    "Q, holds 300": {"hold": 300},
    "Q, ε = 0.3": {"explore": 0.3},
    "Q, rate 0.01": {"rate": 0.01},
}
_STOP = "stop at p = 0.99; 10 warm-up trials per action, not counted"
_Q = "rate 0.1, ε = 0.1, stop once the best action holds for 100 steps"
_RUNS = 20
"""Each replication is the mean of this many runs, so that an accuracy is more than a 0 or a 1."""


def _means(lessons: Sequence[Lesson], best: int) -> Row:
    return {
        "iterations": fmean(lesson.iterations for lesson in lessons),
        "accuracy": fmean(lesson.action == best for lesson in lessons),
    }


def pursuit(seed: int, actions: int, resolution: float, warm_up: int) -> Row:
    random, best = Random(seed), actions // 2
    environment = normal_environment(best, random)
    automata = [Automaton(actions, resolution, warm_up) for _ in range(_RUNS)]
    return _means([run_automaton(automaton, environment, random) for automaton in automata], best)


def q_learning(seed: int, actions: int, rate: float = 0.1, explore: float = 0.1, hold: int = 100) -> Row:
    random, best = Random(seed), actions // 2
    environment = normal_environment(best, random)
    return _means([run_q_learning(actions, environment, random, rate, explore, hold) for _ in range(_RUNS)], best)


def experiments(order: Order) -> list[Experiment]:
    actions, replications = study.vary("actions", ACTIONS), 4 if order.quick else 20
    resolutions = study.variants("learner", {f"H = {h:g}": {"resolution": h} for h in (0.5, 1, 2)})
    return [
        Trials("pursuit", pursuit, study.grid(actions, resolutions, study.vary("warm_up", [10, 50])), replications),
        Trials("q_learning", q_learning, study.grid(actions, study.variants("learner", Q_LEARNERS)), replications),
    ]


def figures(tables: Tables) -> list[Figure]:
    def panels(column: str, ylabel: str, warm_ups: Sequence[int], *stated: list[Stated]) -> list[Lines]:
        runs = tables["pursuit"]
        parts = {f"DGPA, warm-up of {n} per action": runs[runs["warm_up"] == n] for n in warm_ups}
        return [
            Lines(
                rows,
                "actions",
                column,
                "learner",
                title=title,
                xlabel="Actions",
                ylabel=ylabel,
                stated=own,
                apart=column == "accuracy" or title == "Q-learning",
                log_y=column == "iterations",
            )
            for (title, rows), own in zip((parts | {"Q-learning": tables["q_learning"]}).items(), stated, strict=True)
        ]

    counts = panels("iterations", "Iterations", [10], [Stated(32, 123, "H = 2")], [Stated(32, 2000, "Q-learning")])
    perfect = [Stated(None, 1, "H = 2")]

    return [
        Figure("fig2", "Fig. 2: iterations to converge", counts),
        Figure(
            "fig3",
            "Fig. 3: runs that end on the best action",
            panels("accuracy", "Accuracy", [10, 50], perfect, perfect, []),
        ),
    ]


def claims(tables: Tables) -> list[Claim]:
    def dgpa(column: str, actions: int, h: float, warm_up: int = 10) -> Sample:
        return study.sample(tables["pursuit"], column, actions=actions, learner=f"H = {h:g}", warm_up=warm_up)

    def steps(actions: int, h: float) -> Sample:
        return dgpa("iterations", actions, h)

    def q_learner(column: str) -> Sample:
        return study.sample(tables["q_learning"], column, actions=32, learner="Q-learning")

    q = q_learner("iterations")
    by_resolution = [dgpa("accuracy", 20, h) for h in (0.5, 1, 2)]
    spread = dgpa("accuracy", 32, 2) - dgpa("accuracy", 10, 2)
    return [
        study.gain(
            "2",
            "H = 0.5 halves the iterations of H = 1",
            steps(20, 0.5),
            steps(20, 1),
            paper=-0.511,
            rests_on=f"20 actions; {_STOP}",
        ),
        study.gain(
            "2",
            "20 actions take 1.8 times as long as 10 (H = 1)",
            steps(20, 1),
            steps(10, 1),
            paper=0.8,
            rests_on=_STOP,
        ),
        study.value("2", "Iterations for 32 actions at H = 2", steps(32, 2), paper=123, rests_on=_STOP),
        study.bound("2", "Q-learning needs over 2,000 iterations for 32 actions", q, at_least=2000, rests_on=_Q),
        study.ranking(
            "2",
            "Q-learning needs more iterations than DGPA",
            {"Q-learning": q, "DGPA": steps(32, 2)},
            rests_on=f"32 actions, H = 2; {_STOP}; {_Q}",
        ),
        # A learner that stops early on a wrong action looks fast, so the count means little without this.
        study.ranking(
            "–",
            "Where they stop, DGPA is on the best action more often than Q-learning",
            {"DGPA": dgpa("accuracy", 32, 2), "Q-learning": q_learner("accuracy")},
            unit="%",
            rests_on=f"32 actions, H = 2; {_STOP}; {_Q}",
        ),
        study.trend("3", "Accuracy rises with H", by_resolution, "rises", unit="%", rests_on=f"20 actions; {_STOP}"),
        study.bound(
            "3",
            "Accuracy does not change from 10 to 32 actions (H = 2)",
            spread,
            at_least=-0.05,
            at_most=0.05,
            unit="%",
            rests_on="no change means within 5 points",
        ),
        *(
            study.bound(
                "3",
                f"Accuracy is almost 100% at H = 2 (warm-up {n})",
                dgpa("accuracy", 20, 2, n),
                at_least=0.95,
                unit="%",
                rests_on=f"20 actions; {n} warm-up trials per action; almost means 95%",
            )
            for n in (10, 50)
        ),
    ]
