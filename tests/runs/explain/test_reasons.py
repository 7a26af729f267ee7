"""Small scenarios, each built to miss for one reason."""

import re

import pytest

from d2demu.agents import Message, Protocol
from d2demu.runs import run
from d2demu.runs.explain import REASONS, explain
from d2demu.runs.explain.pages import holding_page
from probes import asks, at, contact_file


class Shy(Protocol):
    def choose_source(self, file, holders):
        return None


class Guessing(Protocol):
    def choose_source(self, file, holders):
        return 1


class Mean(Protocol):
    def will_serve(self, file, peer, purpose):
        return False


class Fickle(Protocol):
    """Gives its file up between a beacon and the request."""

    def start(self):
        self.cache.put(0)
        self.after(5.2, self.drop)

    def drop(self):
        self.cache.evict(0, "bored")


class Secretive(Protocol):
    def start(self):
        self.cache.put(0)
        if not self.durable.get("before"):
            self.durable["before"] = True
            self.keep_private()


def pair(*, when=5.5, file=0, asker=None, holder=None, **tables):
    """Agent 0 asks for a file, and agent 1, beside it, holds file 0."""
    return {
        "duration": 14,
        "groups": {
            "asker": at(0, demand=asks((when, 0, file))) | (asker or {}),
            "holder": at(10, cache=1, protocols=["preload"]) | (holder or {}),
            "cell": {"role": "base_station", "count": 1},
        },
        "protocols": {"preload": {"files": [0]}},
        **tables,
    }


def during(join, leave=100):
    return {"presence": {"model": "schedule", "join": join, "leave": leave}}


def fault(kind, message=None, **keys):
    return [{"kind": kind, **({"message": message} if message else {}), **keys}]


def crowded(**tables):
    """Agent 2 keeps the holder sending for four seconds."""
    scenario = pair(library={"file_size": "10MB"}, **tables)
    scenario["groups"]["cell"] = at(20, demand=asks((5.4, 2, 0)))
    return scenario


def relayed(**tables):
    scenario = pair(holder=at(40), fetching={"max_hops": 2}, **tables)
    scenario["groups"]["cell"] = at(20)
    return scenario


def jammed(x, channel="wifi", **tables):
    """Agent 2 at `x` sends a long file to agent 3 on Wi-Fi, from the first second on."""
    scenario = pair(radio={"channel": channel}, **tables)
    scenario["groups"]["cell"] = at(x, x + 5, protocols=[Jamming], cache=1)
    return scenario


class Jamming(Protocol):
    def start(self):
        if self.id == 2:
            self.cache.put(1)
            self.after(0.5, self.jam)

    def jam(self):
        for _ in range(40):
            self.push(3, 1)


class Babble(Message):
    filling: bytes


class Babbling(Protocol):
    """Fills its own queue just before the request."""

    def start(self):
        self.after(5.4, self.babble)

    def babble(self):
        for _ in range(200):
            self.broadcast(Babble(bytes(1400)))


WIFI = {"channel": "wifi"}
STRANGERS = {"serve": "friends", "ties": {"model": "random", "probability": 0}}
WAITS = {"deadline": 3}
CASES = {
    "nobody has it": ("no_holder_in_range", pair(file=1)),
    "the holder is far": ("no_holder_in_range", pair(holder=at(500))),
    "the holder comes after the deadline": ("no_holder_in_range", pair(asker=WAITS, holder=during(9))),
    "a wrong guess": ("no_holder_in_range", pair(file=1, asker={"protocols": [Guessing]})),
    "between two beacons": ("not_yet_discovered", pair(holder=during(5.2))),
    "just before the deadline": ("not_yet_discovered", pair(asker=WAITS, holder=during(8.2))),
    "heard too late to ask": ("not_yet_discovered", pair(when=5.02, asker=WAITS, holder=during(7.5))),
    "adverts are delayed": ("not_yet_discovered", pair(faults=fault("delay", "Advert", by=7))),
    "private until a restart": (
        "not_yet_discovered",
        pair(holder={"protocols": [Secretive]}, faults=fault("crash", agents=[1], start=2, end=5.2)),
    ),
    "the holder has gone": ("stale_advert", pair(holder=during(0, 5.2))),
    "the file has gone": ("stale_advert", pair(holder={"protocols": [Fickle]})),
    "the file has gone, and the refusal is lost": (
        "stale_advert",
        pair(holder={"protocols": [Fickle]}, faults=fault("drop", "Refuse")),
    ),
    "the holder crashed": ("stale_advert", pair(faults=fault("crash", agents=[1], start=5.2, end=9))),
    "a partition": ("stale_advert", pair(faults=fault("partition", agents=[1], start=5.2, end=9))),
    "the air loses all": ("lost_message", pair(radio={"loss": 1})),
    "adverts are dropped": ("lost_message", pair(faults=fault("drop", "Advert"))),
    "the one advert is dropped": ("lost_message", pair(radio={"discovery": "link"}, faults=fault("drop", "Advert"))),
    "questions are dropped": ("lost_message", pair(faults=fault("drop", "Get", link=[0, 1]))),
    "questions are late": ("lost_message", pair(faults=fault("delay", "Get", link=[0, 1], by=2))),
    "the transfer breaks": ("contact_too_short", pair(holder=during(0, 5.7))),
    "the link breaks under the question": ("contact_too_short", pair(holder=during(0, 5.505))),
    "a holder passes between beacons": ("contact_too_short", pair(asker=WAITS, holder=during(6.2, 6.8))),
    "a hidden sender drowns the adverts": ("collision", jammed(-30, holder=at(24) | during(4.5))),
    "a neighbour's transfer halves the rate": ("busy_medium", jammed(15, holder=during(0, 6.1))),
    "the question waits behind other messages": ("busy_medium", pair(radio=WIFI, asker={"protocols": [Babbling]})),
    "the link breaks while it is set up": (
        "setup",
        pair(radio={"channel": {"model": "wifi", "setup": 2}}, holder=during(0, 7)),
    ),
    "the contact is too short on an idle medium": ("contact_too_short", pair(radio=WIFI, holder=during(0, 5.7))),
    "a question is dropped on Wi-Fi": ("lost_message", pair(radio=WIFI, faults=fault("drop", "Get", link=[0, 1]))),
    "born selfish": ("selfish_holder", pair(holder={"selfish": 1})),
    "private": ("selfish_holder", pair(holder={"protocols": [Secretive]})),
    "unwilling": ("selfish_holder", pair(holder={"protocols": ["preload", Mean]})),
    "unwilling, twice": (
        "selfish_holder",
        pair(holder={"protocols": ["preload", Mean]}, faults=fault("duplicate", link=[0, 1])),
    ),
    "a full queue": ("busy_holder", crowded(fetching={"queue": 0})),
    "queued past the deadline": ("busy_holder", crowded(asker={"deadline": 1})),
    "a stranger": ("not_a_friend", pair(social=STRANGERS)),
    "an unheard stranger": ("not_a_friend", pair(social=STRANGERS, holder=during(5.2))),
    "the protocol declines": ("chose_station", pair(asker={"protocols": [Shy]})),
    "no holder may be asked": ("chose_station", pair(fetching={"holders": 0})),
    "the relay is cut off": ("relay_failed", relayed(faults=fault("drop", "Get", link=[1, 2]))),
    "the holder has half": (
        "too_few_pieces",
        pair(library={"pieces": 4}, protocols={"preload": {"files": [0], "pieces": 2}}),
    ),
    "a transfer of pieces breaks": ("contact_too_short", pair(library={"pieces": 4}, holder=during(0, 5.7))),
    "an advert of pieces is dropped": (
        "lost_message",
        pair(library={"pieces": 4}, protocols={"preload": {"files": [0], "pieces": 2}}, faults=fault("drop", "Advert")),
    ),
    "a fault cuts the transfer": ("transfer_cut", pair(faults=fault("cut", link=[0, 1], start=5.7))),
    "a fault lets no transfer start": ("transfer_cut", pair(faults=fault("cut", agents=[1]))),
    "a cut goes the other way": (
        "contact_too_short",
        pair(holder=during(0, 5.7), faults=fault("cut", link=[0, 1], one_way=True)),
    ),
    "the holder is paused": ("lost_message", pair(faults=fault("pause", agents=[1], start=5.2, end=9))),
    "the requester leaves": ("requester_left", pair(asker=during(0, 5.7))),
    "the requester crashes": ("requester_left", pair(faults=fault("crash", agents=[0], start=5.7, end=9))),
}


@pytest.mark.parametrize("case", CASES)
def test_a_scenario_built_to_miss_for_one_reason_gets_that_reason(case):
    reason, scenario = CASES[case]
    inquiry = explain(run(scenario, record="all"))
    story = inquiry.request(0)
    assert story.miss.reason == reason
    assert story.miss.holder in {"no_holder_in_range": [None], "requester_left": [None], "relay_failed": [2]}.get(
        reason, [1]
    )
    assert [(miss.request, miss.reason) for miss in inquiry.misses().misses] == [(0, reason)]


class Relenting(Fickle):
    def drop(self):
        super().drop()
        self.after(0.315, self.restore)  # while its refusal is on the air

    def restore(self):
        self.cache.put(0)


def test_a_holder_that_has_the_file_again_is_dated_by_its_eviction():
    miss = explain(run(pair(holder={"protocols": [Relenting]}), record="all")).request(0).miss
    assert miss.evidence == "Agent 1 had given the file up at 5.2 s."


def test_a_story_names_a_pause_and_a_cut():
    for case, line, evidence in (
        ("the holder is paused", "A fault pauses agent 1 from 5.2 s to 9 s.", "a fault had paused it at 5.2 s"),
        ("a fault cuts the transfer", "A fault cuts the transfers of agent 1 from 5.7 s on.", "from 5.7 s"),
    ):
        story = explain(run(CASES[case][1], record="all")).request(0)
        assert [told.text for told in story.lines if told.text.startswith("A fault")] == [line]
        assert evidence in story.miss.evidence


class Trimming(Fickle):
    """Gives the file up once, long before it drops one piece."""

    def start(self):
        self.cache.put(0)
        self.cache.evict(0)
        super().start()

    def drop(self):
        self.cache.evict(0, "bored", [3])


def test_a_cache_that_lacks_a_piece_holds_part_of_the_file():
    inquiry = explain(run(pair(holder={"protocols": [Trimming]}, library={"pieces": 4}), record="all"))
    assert inquiry.request(0).miss.evidence == "Agent 1 had given part of the file up at 5.2 s."
    assert [inquiry.state(1, time).partial for time in (5, 6)] == [(), (0,)]
    answers = [next(holding_page(inquiry.holding(1, 0, time))) for time in (5, 6)]
    assert answers == ["Agent 1 holds file 0.", "Agent 1 holds part of file 0."]


def test_each_repeated_question_is_told_as_one_when_two_holders_share_a_file():
    scenario = pair(holder=at(10, 12), library={"pieces": 4}, faults=fault("drop", "Get", end=5.51))
    texts = [line.text for line in explain(run(scenario, record="all")).request(0).lines if "It asks" in line.text]
    assert ["again" in text for text in texts] == [False, False, True, True]


def test_every_reason_has_a_scenario():
    assert {reason for reason, _ in CASES.values()} == set(REASONS)


def test_a_hit_is_told_from_its_advert_to_its_last_byte():
    story = explain(run(pair(), record="all")).request(0)
    assert (story.miss, story.believed, story.in_range) == (None, (1,), (1,))
    assert [(line.time, line.text) for line in story.lines] == [
        (0.0, "Agent 1 stores file 0: preloaded."),
        (5.01, "Agent 0 hears agent 1 advertise file 0."),
        (5.5, "The user of agent 0 asks for file 0, of 1,000,000 bytes."),
        (5.5, "Peers that it believes to hold the file: agent 1. Really in range with it: agent 1."),
        (5.5, "It asks agent 1."),
        (5.52, "The first byte comes from agent 1."),
        (5.92, "The last byte comes from agent 1: served by a peer."),
    ]
    assert [(message.kind, message.fields.get("files")) for message in story.messages] == [
        ("Advert", [0]),
        ("Get", None),
    ]
    assert [transfer.delivered for transfer in story.transfers] == [1_000_000]


def test_a_story_shows_what_faults_did_to_its_messages():
    faults = [*fault("drop", "Get", end=5.51), *fault("duplicate", "Get", start=5.51)]
    texts = [line.text for line in explain(run(pair(faults=faults), record="all")).request(0).lines]
    assert "It asks agent 1. [dropped by a fault]" in texts
    assert "It asks agent 1 again. [duplicated by a fault, arriving at 5.55 s]" in texts


def test_a_story_says_how_the_medium_held_a_transfer_up():
    inquiry = explain(run(jammed(15, {"model": "wifi", "setup": 1})), trust=True)
    texts = [line.text for line in inquiry.request(0).lines]
    [line] = [text for text in texts if text.startswith("The transfer from agent 1")]
    assert re.search(r"waited 1 s for the link to be set up, and then ran at \d\.\d+ Mbit/s .* gives 17\.6\.", line)


def test_a_relayed_hit_names_its_route():
    story = explain(run(relayed(), record="all")).request(0)
    assert "over 2 hops" in story.summary
    assert "It asks agent 2, to be relayed from agent 1." in [line.text for line in story.lines]


def test_a_repeat_is_refused_once_a_trace_has_changed(tmp_path):
    trace = contact_file(tmp_path, (0, 1, 0, 5))
    scenario = {"world": {"contacts": str(trace)}, "groups": {"phones": {"request_every": 1}}}
    result = run(scenario)
    assert explain(result).misses().by_reason["no_holder_in_range"] == result.summary["requests"] > 0
    contact_file(tmp_path, (0, 1, 0, 6))
    with pytest.raises(ValueError, match=r"contacts\.csv has changed"):
        explain(result).misses()
    trace.unlink()
    with pytest.raises(ValueError, match=r"contacts\.csv is missing"):
        explain(result).misses()
