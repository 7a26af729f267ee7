"""Questions about a run: what an agent did, why, and why a request missed."""

from d2demu.runs.explain.facts import Change as Change
from d2demu.runs.explain.facts import Copy as Copy
from d2demu.runs.explain.facts import Entry as Entry
from d2demu.runs.explain.facts import Input as Input
from d2demu.runs.explain.facts import Record as Record
from d2demu.runs.explain.facts import Request as Request
from d2demu.runs.explain.facts import Sent as Sent
from d2demu.runs.explain.facts import State as State
from d2demu.runs.explain.facts import Step as Step
from d2demu.runs.explain.facts import Transfer as Transfer
from d2demu.runs.explain.holding import Holding as Holding
from d2demu.runs.explain.inquiry import Inquiry as Inquiry
from d2demu.runs.explain.inquiry import explain as explain
from d2demu.runs.explain.log import Log as Log
from d2demu.runs.explain.misses import REASONS as REASONS
from d2demu.runs.explain.misses import Finding as Finding
from d2demu.runs.explain.misses import Misses as Misses
from d2demu.runs.explain.pieces import Delivery as Delivery
from d2demu.runs.explain.pieces import Stall as Stall
from d2demu.runs.explain.pieces import Viewing as Viewing
from d2demu.runs.explain.story import Story as Story
