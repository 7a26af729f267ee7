"""How fast a run of 10,000 agents and 10 million events opens in Chromium, and answers a click.

Opening counts from the start of `d2demu view` to the first drawn map; the browser is running already. Each click is the
first of its kind. Beside the wall time stand the CPU times, which a busy machine inflates far less.
Give a folder to keep the run in, and a second call need not make it again.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic, process_time

import psutil
from playwright.sync_api import Page, sync_playwright

from d2demu.runs import load, run
from d2demu.runs.explain import explain
from d2demu.runs.explain.store import Between

AGENTS, DURATION_S = 10_000, 140
CITY = {
    "groups.phones.count": AGENTS,
    "groups.phones.request_every": "60s",
    "world.area": [2200, 2200],
    "duration": DURATION_S,
}


def cpu_s(server: psutil.Process) -> tuple[float, float]:
    """Return what the server has spent, and what the browser and its driver have."""
    others = (child for child in psutil.Process().children(recursive=True) if child.pid != server.pid)
    return sum(server.cpu_times()[:2]), sum(sum(child.cpu_times()[:2]) for child in others)


@contextmanager
def timed(name: str, server: psutil.Process) -> Iterator[None]:
    before, began = cpu_s(server), monotonic()
    yield
    took_s, (served_s, drawn_s) = monotonic() - began, map(float.__sub__, cpu_s(server), before)
    print(f"  {name}: {took_s:.2f} s (CPU: server {served_s:.2f} s, browser {drawn_s:.2f} s)", flush=True)


def wait(page: Page, selector: str) -> None:
    page.wait_for_function("(selector) => document.querySelector(selector)", arg=selector, polling=20, timeout=120_000)


def press(page: Page, selector: str) -> None:
    """Click without Playwright's wait for the page to stand still, which a person would not add."""
    page.locator(selector).first.dispatch_event("click")


def clicks(page: Page, server: psutil.Process) -> None:
    with timed("scrub to near the end", server):
        page.locator("#scrub").fill("135")
        wait(page, '#map[data-time="135"]')
    box = page.locator("#map").bounding_box()
    with timed("click an agent: cache, peers and messages", server):
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        wait(page, "#messages .step")
    with timed("click a cached file: its holders, and why it is here", server):
        press(page, "#cache button")
        wait(page, "#cause .hop")
        wait(page, "#legend .holder")
    with timed("its sequence diagram", server):
        press(page, "#messages button:text('Diagram')")
        wait(page, "#sequence .arrow")
    with timed("click a message: its causes", server):
        press(page, "#sequence .arrow.message")
        wait(page, "#cause .about")
    with timed("click a request: its story", server):
        press(page, "#run button.bar:has-text('peer')")
        wait(page, "#sequence .summary")


def browse(folder: Path, browser: str) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=["--disable-gpu"]).new_page(
            viewport={"width": 1440, "height": 900}
        )
        page.screenshot()  # The browser has finished starting once it can draw.
        command = [sys.executable, "-P", "-m", "d2demu.runs.cli", "view", folder, "--port", "0"]
        with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
            try:
                with timed("open", server):
                    page.goto(server.stdout.readline(), wait_until="commit", timeout=120_000)
                    wait(page, "#map[data-time]")
                with timed("then the charts", server):
                    wait(page, "#charts .plot")
                clicks(page, server)
                print(f"  the server's memory: {server.memory_info().rss / 1e6:.0f} MB")
            finally:
                server.terminate()


def questions(folder: Path) -> None:
    moment, agent = DURATION_S - 5.0, AGENTS // 2
    late = (
        explain(folder).log().store.select("requests", time=Between(moment - 1, moment), served="peer").to_pylist()[0]
    )
    asked = {
        "an agent's whole timeline": lambda q: q.timeline(agent),
        "a request's story": lambda q: q.request(late["id"]),
        "why an agent holds a file": lambda q: q.holding(late["agent"], late["file"]),
        "all misses by reason": lambda q: q.misses(),
    }
    print("explain, each on a newly opened folder")
    for name, ask in asked.items():
        began = process_time()
        ask(explain(folder))
        print(f"  {name}: {process_time() - began:.2f} CPU s")


def main(folder: Path) -> None:
    result = load(folder) if (folder / "run.json").exists() else run("campus", overrides=CITY, record="all", out=folder)
    rows, size_mb = result.manifest["rows"], sum(path.stat().st_size for path in folder.rglob("*.parquet")) / 1e6
    print(f"view: {result.summary['agents']:,} agents, {rows['events'] + rows['copies']:,} events, {size_mb:.0f} MB")
    if browser := os.environ.get("D2DEMU_BROWSER") or shutil.which("chromium"):
        browse(folder, browser)
    else:
        print("  skipped: there is no chromium on the PATH, and D2DEMU_BROWSER names no other")
    questions(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
