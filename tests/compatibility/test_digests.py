"""Small scenarios that cover every scheme, channel and kind of fault, and what each release made of them."""

import json

import pytest
from compatibility.releases import name_of, stored
from numpy.lib.introspect import opt_func_info

from d2demu.runs import run


def uses_avx512():
    return opt_func_info("^exp$", "float64")["exp"]["dd"]["current"].startswith(("AVX512", "X86_V4"))


def figures(value, path=""):
    """Return a summary's figures by their dotted paths."""
    if not isinstance(value, dict | list):
        return {path[1:]: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: figure for key, part in parts for name, figure in figures(part, f"{path}.{key}").items()}


@pytest.mark.parametrize("scenario", stored("scenarios/*.toml"), ids=name_of)
def test_a_scenario_keeps_its_digest_and_its_figures(scenario):
    if scenario.parts[-3:] == ("release1", "scenarios", "partition.toml") and not uses_avx512():
        pytest.skip("this digest rests on the last bit of NumPy's AVX-512 routines, which this processor lacks")
    then = figures(json.loads((scenario.parents[1] / "summaries.json").read_text(encoding="utf-8"))[scenario.stem])
    now = figures(run(scenario, workers=0).summary)
    assert now["digest"] == then["digest"]
    for name, figure in then.items():
        assert now[name] == (pytest.approx(figure, rel=1e-9) if isinstance(figure, float) else figure), name
