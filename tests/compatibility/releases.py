"""The records of each release, which every later one must still read and repeat.

Release N has the version 0.N.x, and its records are in the folder `releaseN`. `record.py` writes them:

| Entry | Holds |
|---|---|
| `surface.json` | The public names, flags and scenario keys |
| `summaries.json` | The summary of each scenario in `scenarios/` |
| `run` | The run of `scenario.toml`, with everything recorded |
| `default_level/NAME` | The run of `scenarios/NAME.toml` |
| `stopped` | `scenarios/outages.toml` with a checkpoint at 5 s, interrupted at 6 s |
| `study` | The sweep of `study.toml`, without its pictures |
| `comparison` | The database of comparing `COMPARED` under `lru` |
| `failure` | The folder of a check of the tutorial's first protocol |

In their text files, FOLDER stands for the place of the release's folder.
"""

import shutil
from pathlib import Path

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("release[0-9]*"), key=lambda folder: int(folder.name.removeprefix("release")))
COMPARED = {"duration": 5, "groups": {"phones": {"role": "ue", "count": 4, "cache": 1, "request_every": 1}}}


def stored(pattern):
    """Return the entries of all releases that match a pattern, oldest first."""
    return [path for release in RELEASES for path in sorted(release.glob(pattern))]


def name_of(entry):
    return entry.relative_to(HERE).with_suffix("").as_posix()


def replace_in(folder, old, new):
    """Replace a text in all the TOML and JSON files below a folder."""
    for path in (*folder.rglob("*.toml"), *folder.rglob("*.json")):
        if old in (text := path.read_text(encoding="utf-8")):
            path.write_text(text.replace(old, new), encoding="utf-8")


def copy_of(entry, tmp_path):
    """Return a stored folder's place in a copy of its release, as if it had been written there."""
    name, *rest = entry.relative_to(HERE).parts
    release = shutil.copytree(HERE / name, tmp_path / name)
    replace_in(release, "FOLDER", release.resolve().as_posix())
    return release.joinpath(*rest)
