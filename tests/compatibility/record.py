"""`python tests/compatibility/record.py` writes the records of the release that pyproject.toml's version names.

It never touches another release's. So raise the version after a release, and its records stay as they were published.
The new release's folder needs `scenario.toml`, `study.toml` and `scenarios/`, which `releases.py` describes.
"""

import json
import shutil
import sys
import tempfile
import tomllib
from contextlib import chdir
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from compatibility.releases import COMPARED, HERE, RELEASES, replace_in
from compatibility.surface import write_surface
from interrupting import start

from d2demu.runs import check, compare, run, sweep
from d2demu.runs.record.folder import package_versions
from support import ROOT

FOLDERS = ("run", "default_level", "stopped", "study", "comparison", "failure")
AT_DEFAULT_LEVEL = ("outages", "town")


def write_summaries():
    lines = []
    for path in sorted(Path("scenarios").glob("*.toml")):
        summary = run(path, workers=0).summary
        kept = {key: summary[key] for key in summary if key not in ("wall_s", "notes", "by_time", "by_role")}
        lines.append(f'"{path.stem}": {json.dumps(kept)}')
    Path("summaries.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def write_folders():
    run("scenario.toml", workers=0, record="all", out="run")
    for name in AT_DEFAULT_LEVEL:
        run(f"scenarios/{name}.toml", workers=0, out=f"default_level/{name}")
    start("scenarios/outages.toml", Path("stopped"), 5, record="requests", stop_s=6)
    sweep("study.toml", workers=0, out="study")
    compare(COMPARED, ["lru"], replications=1, references=False, workers=0, out="comparison")
    Path("failure").mkdir()
    for name in ("tickets.py", "tickets.toml"):
        shutil.copy(ROOT / "examples/tutorial" / name, "failure")
    first = {"groups.phones.protocols": ["failure/tickets.py:Tickets"]}
    assert not check("failure/tickets.toml", overrides=first, workers=0, out="failure").passed


def is_kept(path):
    if path.parts[0] == "comparison":
        return path.suffix == ".sqlite"
    return path.suffix in (".toml", ".json", ".parquet", ".msgpack", ".sqlite", ".csv", ".py")


def main():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    release = HERE / f"release{version.split('.')[1]}"
    if release != RELEASES[-1]:
        sys.exit(f"Version {version} belongs to {release.name}, but only {RELEASES[-1].name} may be written.")
    package_versions()["d2demu"] = version  # An editable install keeps the number that it was installed with.
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(
            shutil.copytree(release, Path(scratch).resolve() / "draft", ignore=shutil.ignore_patterns(*FOLDERS))
        )
        with chdir(draft):
            write_summaries()
            write_folders()
        replace_in(draft, draft.as_posix(), "FOLDER")
        shutil.copy(draft / "summaries.json", release)
        for name in FOLDERS:
            shutil.rmtree(release / name, ignore_errors=True)
            for path in (draft / name).rglob("*"):
                if is_kept(inner := path.relative_to(draft)):
                    (release / inner).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(path, release / inner)
    write_surface()


if __name__ == "__main__":
    main()
