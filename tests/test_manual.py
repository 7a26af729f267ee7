"""The README's commands run, and the manual's links lead somewhere."""

import re
import shlex
import shutil
import tomllib

import pytest

from support import ROOT, d2demu

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ARCHITECTURE = ROOT / "docs" / "architecture.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Yield the file and the heading of each link within the project."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def test_every_link_leads_to_a_file_and_its_heading():
    broken = [
        f"{page.name}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) <= {file for file, _ in links(PAGES[0])}
    assert set((ROOT / "docs" / "images").iterdir()) <= {file for page in PAGES for file, _ in links(page)}


def test_every_path_that_the_architecture_page_names_exists():
    words = " ".join(re.findall(r"`([^`]+)`", prose(ARCHITECTURE))).split()
    paths = {word for word in words if re.fullmatch(r"[\w.]+/[\w./]*|\w+\.(md|toml)", word)}
    assert len(paths) > 30
    assert {path for path in paths if not (ROOT / path).exists()} == set()


def test_the_architecture_page_draws_the_layers_that_the_linter_holds():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]["contracts"]
    (layers,) = (contract["layers"] for contract in contracts if contract.get("containers") == ["d2demu.runs"])
    packages = [
        [name for name in row.split(" | ") if (ROOT / "runs" / name / "__init__.py").exists()] for row in layers
    ]
    drawing = re.search(r"^ cli/.*?(?=^```)", ARCHITECTURE.read_text("utf-8"), re.MULTILINE | re.DOTALL)[0]
    assert [re.findall(r"(\w+)/", row) for row in drawing.splitlines()] == list(filter(None, packages))


@pytest.mark.slow
def test_the_readmes_commands_run_in_order(tmp_path):
    """`make test` is what runs this, and `make demo` is its recipe. A comment says when a command should fail."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    demo = re.search(r"^demo:.*\n\t\$\(BIN\)/(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1]
    lines = [line.replace("make demo", demo) for block in blocks(PAGES[0], "sh") for line in block.splitlines()]
    commands = [line for line in lines if line.startswith("d2demu ")]
    assert len(commands) > 5
    for line in commands:
        done = d2demu(*shlex.split(line, comments=True)[1:], cwd=tmp_path)
        assert done.returncode == ("exits 1" in line), f"{line}\n{done.stderr}"


@pytest.mark.parametrize(
    "page", ["README.md", "docs/results.md", "docs/protocols.md", "docs/mesa.md", "docs/notebooks.md"]
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = blocks(ROOT / page, "python")
    assert examples
    for example in examples:
        exec(example, {"__name__": __name__})
