"""Every public name, argument, flag and key of a release keeps working. New ones may be added."""

import json

import pytest
from compatibility.releases import RELEASES, name_of
from compatibility.surface import CHANGED_DEFAULTS, breaks, parameters_of, surface


@pytest.fixture(scope="module")
def present():
    return surface()


@pytest.mark.parametrize("release", RELEASES, ids=name_of)
def test_nothing_that_was_released_is_gone_or_changed_but_the_listed_defaults(release, present):
    released = json.loads((release / "surface.json").read_text(encoding="utf-8"))
    assert list(breaks(released, present)) == [
        f"{owner}: {name} was {released[owner][name][1]}, and is {today}"
        for (owner, name), today in CHANGED_DEFAULTS.get(release.name, {}).items()
    ]


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda scenario, workers=0, *, seed=1: None, False),
        (lambda scenario=None, workers=0, out=None, seed=1, *, new=2: None, False),
        (lambda scenario, workers=0: None, True),
        (lambda source, workers=0, *, seed=1: None, True),
        (lambda scenario, out=None, workers=0, *, seed=1: None, True),
        (lambda scenario, *, workers=0, seed=1: None, True),
        (lambda scenario, workers=2, *, seed=1: None, True),
        (lambda scenario, workers, *, seed=1: None, True),
        (lambda scenario, workers=0, *, seed=1, new: None, True),
    ],
)
def test_an_addition_passes_and_a_break_is_noticed(later, broken):
    released = {"run()": parameters_of(lambda scenario, workers=0, *, seed=1: None)}
    assert any(breaks(released, {"run()": parameters_of(later)})) == broken
