import json
import textwrap
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib.figure import Figure as Canvas
from typer.testing import CliRunner

from d2demu.runs import InputError, reproduce
from d2demu.runs.cli import app
from d2demu.runs.study import paper, papers
from d2demu.runs.study.paper import (
    Bars,
    Custom,
    Figure,
    Histogram,
    Lines,
    Paper,
    Stack,
    Stated,
    Trials,
    sample,
    value,
    vary,
)


def read_number(seed, file):
    return {"number": float(file.read_text())}


READER = Paper(
    "Reader",
    lambda order: [Trials("read", read_number, [paper.Point({}, {"file": order.inputs["social"]})], 2)],
    lambda tables: [],
    lambda tables: [value("1", "a | b", sample(tables["read"], "number"), paper=5)],
    inputs=("social",),
)


@pytest.mark.slow
def test_the_documented_paper_is_found_by_name_and_runs_from_the_command_line(tmp_path, monkeypatch):
    text = paper.__doc__
    (tmp_path / "toy.py").write_text(textwrap.dedent(text[text.index("    from d2demu") : text.index("Each experi")]))
    monkeypatch.setattr(papers, "__path__", [str(tmp_path)])
    out = tmp_path / "out"
    done = CliRunner().invoke(app, ["reproduce", "toy", "--quick", "--workers", "0", "--out", str(out), "--json"])
    assert done.exit_code == 0, done.exception
    claims = json.loads(done.stdout)["claims"]
    assert claims == json.loads((out / "claims.json").read_text())["claims"]
    assert all({"figure", "claim", "paper", "measured", "verdict", "rests_on"} <= set(claim) for claim in claims)
    assert claims[-1]["mean"] == pytest.approx(pd.read_csv(out / "coins.csv")["heads"].mean())
    assert {"fig2.png", "fig2.svg", "claims.csv", "claims.md"} <= {path.name for path in out.iterdir()}
    shown = CliRunner().invoke(app, ["reproduce", "toy", "--quick", "--redraw", "--out", str(out)])
    assert "reproduced" in shown.stdout


def test_a_verdict_follows_the_users_file_and_never_a_stale_result(tmp_path):
    file = tmp_path / "number.txt"
    options = {"inputs": {"social": file}, "out": tmp_path / "out", "workers": 0}
    file.write_text("5")
    assert reproduce(READER, **options).claims[0].verdict == "reproduced"
    assert r"a \| b" in (tmp_path / "out" / "claims.md").read_text()
    assert reproduce(READER, redraw=True, **options).claims[0].verdict == "reproduced"
    file.write_text("9")
    with pytest.raises(InputError, match="does not hold this study"):
        reproduce(READER, redraw=True, **options)
    assert reproduce(READER, overwrite=True, **options).claims[0].verdict == "not reproduced"

    file.write_text("nine")
    failed = reproduce(READER, overwrite=True, **options)
    assert (len(failed.failures), failed.claims) == (2, [])
    assert not (tmp_path / "out" / "claims.md").exists()


def test_more_replications_extend_a_finished_study(tmp_path):
    (tmp_path / "number.txt").write_text("5")
    options = {"inputs": {"social": tmp_path / "number.txt"}, "out": tmp_path / "out", "workers": 0}
    assert reproduce(READER, **options).claims[0].interval.n == 2
    done_so_far = []
    more = reproduce(READER, times=3, progress=lambda done, total: done_so_far.append(done), **options)
    assert (more.claims[0].interval.n, done_so_far[0]) == (6, 2)
    with pytest.raises(InputError, match="times"):
        reproduce(READER, times=0, **options)


def test_unknown_papers_unused_files_and_what_is_no_function_are_refused(tmp_path):
    with pytest.raises(InputError, match='no paper "nobody"'):
        reproduce("nobody", workers=0)
    with pytest.raises(InputError, match=r"--contacts: .* no use"):
        reproduce(READER, inputs={"contacts": __file__}, workers=0)
    hidden = replace(READER, experiments=lambda order: [Trials("t", dict, vary("a", [1]), 1)])
    with pytest.raises(InputError, match="not a function"):
        reproduce(hidden, workers=0, out=tmp_path)


TABLE = pd.DataFrame(
    {"x": [2, 2, 1, 1], "seed": [1, 2] * 2, "a": [3.0, 5, 1, 1], "b": [1.0, 1, 2, 4], "name": ["_$a$ <b>"] * 4}
)


def drawn(panel):
    axes = Canvas().add_subplot()
    panel.draw(axes, {})
    return axes


def test_panels_draw_the_means_and_their_intervals():
    axes = drawn(Lines(TABLE, "x", "a"))
    assert axes.lines[0].get_xydata().tolist() == [[1, 1], [2, 4]]
    assert axes.collections[0].get_segments()[1][:, 1] == pytest.approx([4 - 12.706, 4 + 12.706], abs=1e-3)
    stacked = drawn(Stack(TABLE, "x", ["a", "b"])).patches
    assert [(bar.get_y(), bar.get_height()) for bar in stacked] == [(0, 1), (0, 4), (1, 3), (4, 1)]
    density = drawn(Histogram(TABLE, "a", bins=[0, 2, 6], weights="b")).patches[0].get_data().values
    assert density == pytest.approx([6 / 8 / 2, 2 / 8 / 4])


def test_bars_that_are_coloured_by_their_category_stand_on_its_tick():
    bars = drawn(Bars(TABLE, "x", "a", "x")).patches
    assert [bar.get_center()[0] for bar in bars] == pytest.approx([0, 1])
    assert bars[0].get_facecolor() != bars[1].get_facecolor()


def test_equal_series_are_drawn_apart_and_inside_the_axes():
    axes = drawn(Lines(pd.concat([TABLE, TABLE.assign(name="twin")]), "x", "a", "name", apart=True))
    first, twin = (line.get_transform().transform([2, 4]) for line, *_ in axes.containers)
    assert (twin - first) * 72 / axes.figure.dpi == pytest.approx([3.5, 0])
    assert axes.get_ylim()[0] < 4 - 12.7 < 4 + 12.7 < axes.get_ylim()[1]


def test_a_papers_values_are_drawn_and_named_in_the_legend(tmp_path):
    Figure("f", "", [Bars(TABLE, "x", "a", stated=[Stated("1", 500), Stated(None, 2)])]).save(tmp_path / "f.svg")
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "f.svg").getroot().itertext()}
    assert {"the paper's value", "the paper's level", "500"} <= texts


def test_a_users_text_stays_text_in_a_figure(tmp_path):
    panels = [Bars(TABLE, "x", "a", by="name", ylabel="Delay (s)"), Custom(lambda axes: axes.plot([1], label="own"))]
    Figure("f", "$5 or $6", panels).save(tmp_path / "f.svg")
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "f.svg").getroot().itertext()}
    assert {"_$a$ <b>", "$5 or $6", "Delay (s)", "own"} <= texts
