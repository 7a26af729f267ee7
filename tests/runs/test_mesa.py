import gc
import weakref

import mesa

from d2demu.agents import UE, BaseStation, Helper, ImportantUser, Message, Protocol, on
from d2demu.runs import Emulation, run
from probes import at

SHORT = {"duration": 10}


def test_a_mesa_user_steps_selects_and_collects_without_changing_the_run():
    model = Emulation("campus", overrides=SHORT)
    collector = mesa.DataCollector(
        model_reporters={"requests": lambda m: sum(m.served.values())},
        agenttype_reporters={Helper: {"files": lambda agent: len(agent.cache)}},
    )
    while model.running:
        model.step()
        model.agents.shuffle().select(at_most=3).do(lambda agent: agent.random.random())
        collector.collect(model)
    assert isinstance(model, mesa.Model)
    assert (model.steps, model.now) == (10, 10)
    assert [len(model.agents_by_type[cls]) for cls in (UE, ImportantUser, Helper, BaseStation)] == [200, 20, 6, 2]
    assert sorted(model.agents.get("unique_id")) == list(range(228))
    assert collector.get_agenttype_vars_dataframe(Helper).files.sum() > 0
    whole = run("campus", overrides=SHORT)
    times = whole.requests().time
    assert collector.get_model_vars_dataframe().requests.tolist() == [(times < t).sum() for t in range(1, 11)]
    assert model.result().summary["digest"] == whole.summary["digest"]


class Appoint(Message):
    pass


class Promotion(Protocol):
    def start(self):
        if self.role == "base_station":
            self.after(1, self.send, 1, Appoint())

    @on(Appoint)
    def accept(self, message, sender):
        self.become("important_user")


def test_an_appointed_ue_joins_the_important_users_with_its_id_cache_and_protocols():
    phones = at(0, 5, cache=2, protocols=["preload", Promotion])
    model = Emulation(
        {"duration": 5, "groups": {"p": phones, "cell": {"role": "base_station", "protocols": [Promotion]}}}
    )
    model.step()
    agent = model.agent(1)
    before = (list(agent.cache), agent.protocols)
    model.run_model()
    assert list(model.agents_by_type[ImportantUser]) == [agent]
    assert model.agents_by_type[UE].get("unique_id") == [0]
    assert (agent.unique_id, list(agent.cache), agent.protocols) == (1, *before)
    assert model.agent(0).protocol(Promotion).advert(1).role == "important_user"


def test_a_finished_model_and_its_temporary_folder_are_released():
    model = Emulation("campus", overrides={"duration": 1})
    folder, alive = model.result().folder, weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None
    assert not folder.exists()
