"""A run that is going on. The tests step it themselves, and decide when the server answers."""

import functools
import os
import threading
import time

import pytest

from d2demu.runs import Emulation
from d2demu.runs.view import routes


@pytest.fixture
def going(town, tmp_path):
    """A run whose transfers take seconds."""
    radio = town["radio"] | {"rate": "2Mbit/s", "cellular_rate": "2Mbit/s"}
    return Emulation(town | {"radio": radio}, record="all", out=tmp_path / "run")


def write_until(model, seconds):
    model.run_until(seconds)
    model.engine.writer.flush()


def age(folder, seconds):
    for path in folder.iterdir():
        os.utime(path, (time.time() - seconds,) * 2)


def test_the_transfers_on_the_air_are_known_before_they_end(going, serve, tmp_path):
    site, told = serve(tmp_path / "run"), {}
    for until in (3.3, 8.1, 14.9):
        write_until(going, until)
        about = site.ask("run")
        now = about["reached"]
        chunk = site.ask("chunk", index=int(now // about["chunk"]))
        told[now] = sorted(zip(*chunk["open"].values(), strict=True))
    transfers = going.result().transfers()
    for now, open_then in told.items():
        flying = transfers[(transfers.time <= now) & (now < transfers.end)]
        assert open_then == sorted(zip(flying.time, flying.sender, flying.receiver, strict=True)) != []


def test_only_a_long_silence_of_a_run_that_nobody_vouches_for_means_that_it_was_killed(going, serve, tmp_path):
    write_until(going, 2)
    age(tmp_path / "run", 3600)
    assert serve(tmp_path / "run").ask("run")["killed"]
    assert not serve(tmp_path / "run", watched=True).ask("run")["killed"]
    age(tmp_path / "run", -3600)
    assert not serve(tmp_path / "run").ask("run")["killed"]


@pytest.mark.slow
def test_the_clock_waits_for_a_slow_server_and_its_late_answers_count(going, serve, page, tmp_path, monkeypatch):
    from playwright.sync_api import expect

    asked, allowed, chunk = threading.Semaphore(0), threading.Semaphore(0), routes.ROUTES["chunk"]

    @functools.wraps(chunk)
    def slow(*arguments, **query):
        answer = chunk(*arguments, **query)
        asked.release()
        allowed.acquire(timeout=300)
        return answer

    def wait_for_news(reached):
        share = "parseFloat(document.getElementById('track').style.getPropertyValue('--reached'))"
        page.wait_for_function(f"(t) => Math.abs({share} / 5 - t) < 1e-6", arg=reached)

    monkeypatch.setitem(routes.ROUTES, "chunk", slow)
    monkeypatch.setattr("d2demu.runs.view.source._KILLED_AFTER_S", 3600)
    write_until(going, 5)
    age(tmp_path / "run", 25)  # A long run writes only every 30 s.
    site = serve(tmp_path / "run")
    first = site.ask("run")["reached"]
    try:
        page.goto(site.url)
        expect(page.locator("#counts")).to_have_text("Reading the map…")
        assert (page.locator("#status").inner_text(), page.locator("#notice").is_hidden()) == ("live", True)

        # The run goes on before the answer comes, and the next answer does not come at all.
        assert asked.acquire(timeout=120)
        write_until(going, 7.9)
        last = site.ask("run")["reached"]
        wait_for_news(last)
        allowed.release()
        expect(page.locator("#counts")).to_contain_text("links")
        page.evaluate(
            "async () => { for (let frame = 0; frame < 10; frame++) await new Promise(requestAnimationFrame); }"
        )
        assert float(page.locator("#map").get_attribute("data-time")) == first < last
        expect(page.locator("#clock b")).to_have_text(f"{first:.3f} s")
    finally:
        allowed.release(10_000)
    page.wait_for_function("(t) => +document.getElementById('map').dataset.time === t", arg=last)
    flying = sum(bool(active.rate) for active in going.engine.world.active.values())
    assert flying > 1
    expect(page.locator("#counts")).to_contain_text(f"· {flying} transfers")
