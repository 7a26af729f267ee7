"""Questions about a run: what an agent did, why, and why a request missed."""

from d2demu.runs.explain.facts import Change, Copy, Entry, Input, Record, Request, Sent, State, Step, Transfer
from d2demu.runs.explain.holding import Holding
from d2demu.runs.explain.inquiry import Inquiry, explain
from d2demu.runs.explain.log import Log
from d2demu.runs.explain.misses import REASONS, Finding, Misses
from d2demu.runs.explain.story import Story

__all__ = [
    "REASONS",
    "Change",
    "Copy",
    "Entry",
    "Finding",
    "Holding",
    "Input",
    "Inquiry",
    "Log",
    "Misses",
    "Record",
    "Request",
    "Sent",
    "State",
    "Step",
    "Story",
    "Transfer",
    "explain",
]
