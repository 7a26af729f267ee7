"""The map's shading by how busy the air is."""

import pytest
from ns3_layouts import pushing

from d2demu.runs import run

BUSY = (34 + 536 + 16 + 28) / (34 + 7.5 * 9 + 536 + 16 + 28)
"""A lone transfer holds the medium for all but its back-off."""


@pytest.fixture(scope="module")
def shared():
    """Agent 0 sends to agent 1 from 1 s on. Agent 2 senses that, and agent 3 is too far away."""
    scenario = pushing([[10, 10, 20, 10]], duration=4)
    scenario["groups"]["others"] = {"count": 2, "placement": {"model": "points", "at": [[55, 10], [120, 40]]}}
    return run(scenario | {"world": {"area": [130, 50]}}, record="all")


def test_the_page_gets_the_models_shares(serve, shared, recorded):
    site = serve(shared.folder)
    air = site.ask("chunk", index=0)["air"]
    assert (air["time"], air["until"], air["agent"]) == ([2] * 3 + [3] * 3, [3] * 3 + [4] * 3, [0, 1, 2] * 2)
    assert air["busy"] == pytest.approx([BUSY] * 6, abs=0.005)
    assert site.ask("run", known="")["air"]
    assert not serve(recorded.folder).ask("run", known="")["air"]


@pytest.mark.slow
def test_the_layer_tints_the_map_and_can_be_hidden(serve, shared, page):
    count_red = """() => {
        const map = document.getElementById("map");
        const { data } = map.getContext("2d").getImageData(0, 0, map.width, map.height);
        return data.filter((red, place) => place % 4 === 0 && red > data[place + 2] + 20).length;
    }"""
    page.goto(f"{serve(shared.folder).url}#t=2.5")
    page.wait_for_selector("#legend .ramp")
    tinted = page.evaluate(count_red)
    page.get_by_role("button", name="Busy air").click()
    page.wait_for_selector("#legend .ramp", state="detached")
    assert tinted > page.evaluate(count_red) + 1000
