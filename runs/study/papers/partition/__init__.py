"""Rim and Kang's Figs. 12 to 25, and the six-part hit ratio of any run of their scheme."""

from d2demu.runs.study.paper import Paper
from d2demu.runs.study.papers.partition import claims, experiments, figures
from d2demu.runs.study.papers.partition.audit import hit_ratios, holder_plans, peak_requests, six_parts

PAPER = Paper(
    "Rim and Kang, Cache Partitioning and Caching Strategies for Device-to-Device Caching Systems",
    experiments.experiments,
    figures.figures,
    claims.claims,
)

__all__ = ["PAPER", "hit_ratios", "holder_plans", "peak_requests", "six_parts"]
