"""Asking the processor for memory before it is needed. Only the compiled form can."""

from collections.abc import Sequence

from d2demu.agents.host import Host
from d2demu.runs.engine.delivery import Delivery


def agents(by_id: list[Host], receivers: Sequence[int]) -> None:
    """Start to fetch some agents and their last protocols' state. That cut query and reply by a third."""


def link_ends(by_id: list[Host], keys: list[int], place: int) -> None:
    """Start to fetch the agents of the links that come a little after this place, and their tables of peers."""


def copies(by_id: list[Host], deliveries: list[Delivery], keys: Sequence[int], index: int) -> None:
    """Start to fetch what the copies after this index need. A key is a receiver and a place among the deliveries."""
