"""What a notebook shows, and the example notebooks in a real kernel."""

import msgspec
import nbformat
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

from d2demu.runs import InputError, check, run, sweep
from d2demu.runs.explain import explain
from support import ROOT

MARKUP = "<b>x</b>"
PHONES = {"count": 5, "cache": 2, "request_every": 1}
TOWN = {"duration": 10, "library": {"files": 6}, "groups": {"phones": PHONES, "cell": {"role": "base_station"}}}
INTERRUPTED = """
import signal
from d2demu.runs.record import progress

class Interrupts(Protocol):
    def start(self):
        self.after(1, self.interrupt)

    def interrupt(self):
        signal.raise_signal(signal.SIGINT)

run(scenario, overrides={"groups.cell.protocols": [Interrupts]})
"""
WITH_A_BAR = """
from IPython.utils.capture import capture_output

progress._PAUSE_S = 0
with capture_output() as captured:
    again = run(scenario)
assert "<progress" in captured.outputs[0].data["text/html"]
assert again.summary["digest"] == result.summary["digest"]
"""


def execute(name, folder, monkeypatch, *more):
    """Run an example with some more cells, and return each code cell's outputs."""
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(variable, str(folder / variable))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples/notebooks" / f"{name}.ipynb", as_version=4)
    notebook.cells += more
    NotebookClient(notebook, startup_timeout=300, resources={"metadata": {"path": folder}}).execute()
    nbformat.write(notebook, folder / "executed.ipynb")
    return [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]


def shown(outputs):
    return "".join(output.data["text/html"] for output in outputs if output.output_type == "execute_result")


@pytest.mark.slow
def test_the_first_notebook_ends_in_a_figure_and_its_kernel_goes_on_after_an_interruption(tmp_path, monkeypatch):
    interrupted = nbformat.v4.new_code_cell(INTERRUPTED, metadata={"tags": ["raises-exception"]})
    cells = execute("idea_to_figure", tmp_path, monkeypatch, interrupted, nbformat.v4.new_code_cell(WITH_A_BAR))
    result, misses, story, viewer, finding, comparison, study = map(shown, cells[:7])
    assert all("<table" in page for page in (result, misses, story, finding, comparison, study))
    assert all("<img" in page for page in (result, comparison, study))
    assert "<iframe" in viewer
    assert "No violation" in finding
    assert "NoCopies" in comparison
    assert "by_peers" in study
    assert "Failed runs" not in comparison + study
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert [output.ename for output in cells[8] if output.output_type == "error"] == ["KeyboardInterrupt"]


@pytest.mark.slow
def test_the_second_notebook_trains_a_policy_and_ranks_it(tmp_path, monkeypatch):
    comparison = shown(execute("training", tmp_path, monkeypatch)[-1])
    assert "Trained" in comparison
    assert "Failed runs" not in comparison


def test_a_results_plot_has_its_intervals_and_its_table_has_its_totals():
    result = run(TOWN, record="all")
    [line] = result.plot("peer", ax=Figure().add_subplot()).lines
    assert sum(line.get_ydata()) == result.summary["served"]["peer"]
    assert f"{result.summary['requests']} requests" in result._repr_html_()
    with pytest.raises(InputError, match="offloading"):
        result.plot("ofloading")
    inquiry = explain(result)
    file = inquiry.state(0, 10).files[0]
    assert f"Agent 0 holds file {file}." in inquiry.holding(0, file)._repr_html_()


def test_a_timeline_shows_each_request_and_a_state_its_cache():
    result = run(TOWN, record="all")
    inquiry = explain(result)
    timeline, state = inquiry.timeline(0), inquiry.state(0, 10)
    assert timeline._repr_html_().count("its user asks for file") == (result.table("requests").agent == 0).sum() > 0
    assert msgspec.json.encode(timeline) == msgspec.json.encode(inquiry.log().timeline(0))
    assert f">{state.files[0]}, {state.files[1]}</td>" in state._repr_html_()


def test_a_finding_shows_its_violation():
    finding = check(ROOT / "examples/flood.toml", trials=50)
    assert f">{finding.violation}</td>" in finding._repr_html_()


def test_a_study_plots_its_means_with_error_bars_apart_and_shows_names_as_text(tmp_path):
    variants = {"policy": {MARKUP: {}, "same": {}}}
    study = {"scenario": TOWN, "replications": 2, "grid": {"groups.phones.cache": [1, 2]}, "variants": variants}
    found = sweep(study | {"metrics": ["offloading"]}, out=tmp_path, workers=0)
    axes = found.plot("offloading", ax=Figure().add_subplot())
    first, second = (container.lines[0] for container in axes.containers)
    assert [*first.get_ydata()] == found.means[found.means.policy == MARKUP]["mean"].tolist()
    assert second.get_transform().transform((1, 0))[0] - first.get_transform().transform((1, 0))[0] > 3
    assert (tmp_path / "offloading.pdf").read_bytes().startswith(b"%PDF")
    assert MARKUP not in found._repr_html_()
    assert "&lt;b&gt;x" in found._repr_html_()
    with pytest.raises(InputError, match="no figure"):
        found.plot("delay")
