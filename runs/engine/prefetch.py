"""Asking the processor for memory before it is needed. Only the compiled form can."""

from collections.abc import Sequence

from d2demu.agents.host import Host


def agents(by_id: list[Host], receivers: Sequence[int]) -> None:
    """Start to fetch some agents and their last protocols' state. That cut query and reply by a third."""
