"""The study of Soorki et al., Figs. 2 to 9."""

from d2demu.runs.study.paper import Paper
from d2demu.runs.study.papers.shapley.claims import claims
from d2demu.runs.study.papers.shapley.experiments import experiments
from d2demu.runs.study.papers.shapley.figures import figures
from d2demu.runs.study.papers.shapley.measures import spread

PAPER = Paper(
    "Soorki et al., Social Community-Aware Content Placement in Wireless Device-to-Device Communication Networks",
    experiments,
    figures,
    claims,
    inputs=("social", "communities"),
)

__all__ = ["PAPER", "spread"]
