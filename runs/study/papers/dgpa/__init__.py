"""Figs. 2 to 5 of Ma et al., and, given a contact trace with ties, their choice of important users against chance."""

from d2demu.runs.study.paper import Claim, Experiment, Figure, Order, Paper, Tables
from d2demu.runs.study.papers import _appointment as trace
from d2demu.runs.study.papers.dgpa import community, delivery, learners


def experiments(order: Order) -> list[Experiment]:
    on_trace = trace.experiments(order, "dgpa", {"record_every": 0})
    return [*learners.experiments(order), *community.experiments(order), *on_trace]


def figures(tables: Tables) -> list[Figure]:
    return [*learners.figures(tables), *delivery.figures(tables), *trace.figures(tables)]


def claims(tables: Tables) -> list[Claim]:
    return [*learners.claims(tables), *delivery.claims(tables), *trace.claims(tables)]


PAPER = Paper(
    "Ma et al., Learning Automaton based Distributed Caching for Mobile Social Networks",
    experiments,
    figures,
    claims,
    inputs=("contacts", "social"),
)
