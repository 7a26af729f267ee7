"""What a checkpoint and a resume cost, in CPU seconds, beside the stretch of the run that they save."""

import gc
import tempfile
from pathlib import Path
from time import process_time

from d2demu.runs import Emulation
from d2demu.runs.launch.resuming import reopen

CITY = {"groups.phones.count": 10_000, "groups.phones.request_every": "60s", "world.area": [2200, 2200]}
EVERY_S = 30


def cost(name: str, overrides: dict[str, object], folder: Path) -> None:
    model = Emulation("campus", overrides=overrides, out=folder, checkpoint_every=EVERY_S + 0.000_001)
    began = process_time()
    model.run_until(EVERY_S + 0.000_001)
    ran = process_time()
    model.run_until(EVERY_S + 0.000_002)
    saved = process_time()
    digest = model.digest
    del model  # This frees the folder, as a kill would.
    gc.collect()
    opened = process_time()
    resolved, reopened = reopen(folder)
    resumed = Emulation(resolved, out=reopened)
    restored = process_time()
    resumed.run_until(EVERY_S + 0.000_002)
    if resumed.digest != digest:
        raise SystemExit(f"resuming changed the digest of {name}")
    size_mb = sum(path.stat().st_size for path in (folder / "checkpoints").iterdir()) / 1e6
    print(
        f"  {name}: {ran - began:.2f} CPU s for {EVERY_S} s, {saved - ran:.2f} to save {size_mb:.2f} MB "
        f"({(saved - ran) / (ran - began):.0%}), {restored - opened:.2f} to resume"
    )


if __name__ == "__main__":
    print("The cost of checkpoints")
    with tempfile.TemporaryDirectory() as scratch:
        cost("campus", {}, Path(scratch, "campus"))
        cost("10,000 phones", CITY, Path(scratch, "city"))
