"""A bug in a user's model of the world is reported like one in a protocol, and an impossible answer is refused."""

import pytest

from d2demu.runs import InputError, ProtocolError, load, run

MODELS = """
import numpy as np
from pydantic import field_validator
from d2demu.world.demand import Drawn, Law, Sizes, Weighted
from d2demu.world.movement import Mobility, Motion, Placement, Presence
from d2demu.world.radio import Channel, Propagation
from d2demu.world.radio.channel import IdealAir

def boom():
    return 1 / 0

class Stumble(Motion):
    def positions(self, time_s):
        return boom() if time_s >= 3 else np.zeros((4, 2))
class Late(Mobility):
    def start(self, crowd, origin): return Stumble()
class Early(Mobility):
    def start(self, crowd, origin): boom()
class Forgetful(Mobility):
    def start(self, crowd, origin): Stumble()
class Picky(Early):
    size: int = 1
    @field_validator("size")
    @classmethod
    def vet(cls, size): boom()
class Nowhere(Placement):
    def place(self, crowd): boom()
class Flaky(Presence):
    def changes(self, crowd):
        yield 2_000_000, 0, False
        boom()
class Backwards(Presence):
    def changes(self, crowd): return [(2_000_000, 0, False), (1_000_000, 1, False)]
class Fickle(Weighted):
    def draw(self, agent, time_us, rng): boom()
class Wants(Drawn):
    def law(self, audience): return Fickle(np.ones(audience.catalogue.files))
class Big(Sizes):
    def draw(self, files, rng): boom()
class Rates(Propagation):
    def rates_bps(self, senders, *rest): return eval(self.rate)
    def linked(self, a, b, distance_m, time_us): return eval(self.link)
class Deaf(IdealAir):
    def transmit(self, *_): boom()
class Radio(Channel):
    rate: str = "np.full(len(senders), 1e6)"
    link: str = "distance_m < 25"
    deaf: bool = False
    def start(self, seed, basics):
        made = Rates(basics)
        made.rate, made.link = self.rate, self.link
        return made
    def air(self, *rest): return Deaf(*rest) if self.deaf else super().air(*rest)
"""
SCENARIO = {
    "duration": 6,
    "world": {"area": [10, 10]},
    "groups": {"p": {"count": 4, "request_every": 1}, "b": {"role": "base_station"}},
}


@pytest.fixture
def attempt(tmp_path):
    (tmp_path / "mine.py").write_text(MODELS)

    def attempt(key, name, keys, **options):
        return run(SCENARIO, overrides={key: {"model": f"{tmp_path}/mine.py:{name}", **keys}}, **options)

    return attempt


@pytest.mark.parametrize(
    ("key", "name", "keys", "heading"),
    [
        ("groups.p.mobility", "Late", {}, "A mobility model failed at 3.000000 s, in Stumble.positions."),
        ("groups.p.mobility", "Early", {}, "A mobility model failed, in Early.start."),
        ("groups.p.mobility", "Picky", {"size": 2}, "A mobility model failed, in Picky.vet."),
        ("groups.p.placement", "Nowhere", {}, "A placement failed, in Nowhere.place."),
        ("groups.p.presence", "Flaky", {}, "A presence model failed at 2.000000 s, in Flaky.changes."),
        ("groups.p.demand", "Wants", {}, "A demand model failed at 0.000000 s, in Fickle.draw."),
        ("library.file_size", "Big", {}, "A model failed, in Big.draw."),
        ("radio.channel", "Radio", {"link": "boom()"}, "A channel failed at 0.000000 s, in Rates.linked."),
        ("radio.channel", "Radio", {"deaf": True}, "A channel failed at 0.000000 s, in Deaf.transmit."),
    ],
)
def test_an_exception_names_the_model_and_the_time_and_shows_only_the_users_frames(attempt, key, name, keys, heading):
    with pytest.raises(ProtocolError) as caught:
        attempt(key, name, keys)
    lines = str(caught.value).splitlines()
    assert (lines[0], lines[-1]) == (heading, "ZeroDivisionError: division by zero")
    assert all("mine.py" in line or "<string>" in line for line in lines if line.startswith("  File"))


def test_a_worker_reports_it_in_the_same_words_and_the_folder_says_why(attempt, tmp_path):
    with pytest.raises(ProtocolError, match=r"^A mobility model failed at 3.000000 s, in Stumble.positions."):
        attempt("groups.p.mobility", "Late", {}, workers=1, out=tmp_path / "run")
    assert "ZeroDivisionError" in load(tmp_path / "run").summary["error"]


@pytest.mark.parametrize(
    ("key", "name", "keys", "complaint"),
    [
        ("radio.channel", "Radio", {"rate": "np.full(len(senders), -1e6)"}, r"rate -1000000.0 bit/s from agent 4 to"),
        ("radio.channel", "Radio", {"rate": "np.full(len(senders), np.nan)"}, "the rate nan bit/s"),
        ("radio.channel", "Radio", {"rate": "np.full(len(senders), np.inf)"}, "the rate inf bit/s"),
        ("radio.channel", "Radio", {"rate": "1e6"}, "Rates.rates_bps returned .* one number for each"),
        ("radio.channel", "Radio", {"link": "distance_m * np.nan"}, "Rates.linked returned .* True or False"),
        ("groups.p.mobility", "Forgetful", {}, "groups.p.mobility: Forgetful.start returned None"),
        ("groups.p.presence", "Backwards", {}, "Backwards.changes gave agent 1 at 1000000 µs"),
    ],
)
def test_an_impossible_answer_is_refused(attempt, key, name, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        attempt(key, name, keys)
