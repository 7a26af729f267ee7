"""The street map under the agents."""

import pytest

from d2demu.runs import run
from support import ROOT

HOSTILE = "</script><img src=x onerror=window.owned=1>"


@pytest.fixture
def town():
    mobility = {"model": "streets", "file": str(ROOT / "examples/town/map.osm"), "credit": HOSTILE}
    groups = {"walkers": {"count": 20, "mobility": mobility}}
    return run({"duration": 5, "world": {"area": [2700, 700]}, "groups": groups}, record="all")


def test_only_a_run_with_a_map_has_streets(serve, town, recorded):
    assert serve(town.folder).ask("run", known="")["has"]["streets"]
    assert not serve(recorded.folder).ask("run", known="")["has"]["streets"]


@pytest.mark.slow
def test_the_streets_are_drawn_with_their_credit_and_can_be_hidden(serve, town, page):
    inked = """() => {
        const map = document.getElementById("map");
        const { data } = map.getContext("2d").getImageData(0, 0, map.width, map.height);
        return data.reduce((sum, value, place) => sum + (place % 4 === 3 ? value : 0), 0) / 255;
    }"""
    page.goto(f"{serve(town.folder).url}#t=1")
    credit = page.wait_for_selector("#map[data-credit*=OpenStreetMap]").get_attribute("data-credit")
    assert credit == f"© OpenStreetMap contributors; {HOSTILE}"
    before = page.evaluate(inked)
    page.get_by_role("button", name="Streets").click()
    for _ in range(2):
        page.evaluate("() => new Promise(requestAnimationFrame)")
    assert page.evaluate(inked) < before - 500
