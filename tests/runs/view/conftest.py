import json
import os
import shutil
import threading
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest

from d2demu.runs import run
from d2demu.runs.view.listening import listen, url_of
from d2demu.runs.view.server import Server
from d2demu.runs.view.source import Source

TOWN = {
    "duration": 20,
    "world": {"area": [80, 60]},
    "radio": {"loss": 0.1},
    "library": {"files": 8},
    "groups": {
        "phones": {"count": 12, "cache": 2, "request_every": 3, "mobility": {"model": "waypoint", "speed": [3, 9]}},
        "kiosk": {"role": "helper", "count": 1, "cache": 3, "placement": {"model": "points", "at": [[40, 30]]}},
        "cells": {"role": "base_station", "count": 2, "placement": "grid"},
    },
}


class Site:
    """A viewer in this process."""

    def __init__(self, folder, names=(), **options):
        listener = listen(port=0)
        self.url, self.port = url_of(listener), listener.getsockname()[1]
        self.source = Source(folder, **options)
        self.server = Server(listener, self.source, names)
        threading.Thread(target=self.server.serve_forever, args=(0.02,), daemon=True).start()

    def get(self, path, method="GET", hosts=None):
        """Send the path and the Host headers exactly as they are given."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=120)
        connection.putrequest(method, path, skip_host=hosts is not None)
        for host in hosts or ():
            connection.putheader("Host", host)
        connection.endheaders()
        with connection.getresponse() as response:
            response.body = response.read()
        connection.close()
        return response

    def ask(self, route, **query):
        return json.loads(self.get(f"/api/{route}?{urlencode(query)}").body)

    def close(self):
        self.server.shutdown()
        self.server.server_close()
        self.source.close()


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setattr("d2demu.runs.view.source._LOOK_EVERY_S", 0)
    sites = []
    yield lambda *arguments, **options: sites.append(Site(*arguments, **options)) or sites[-1]
    for site in sites:
        site.close()


@pytest.fixture(scope="session")
def town():
    return TOWN


@pytest.fixture(scope="session")
def recorded():
    return run(TOWN, record="all")


@pytest.fixture
def folder(recorded, tmp_path):
    return shutil.copytree(recorded.folder, tmp_path / "run")


@pytest.fixture(scope="module")
def browser():
    # Playwright keeps an event loop running, which asyncio tests in other modules must not find.
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (program := os.environ.get("D2DEMU_BROWSER") or shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH; install it, or name a browser in D2DEMU_BROWSER")
    playwright.expect.set_options(timeout=120_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """A page that must end with no complaint in `page.errors`, and may ask nothing of any other host."""
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.set_default_timeout(120_000)
    page.errors, page.asked = [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(error.stack))
    page.on("request", lambda request: page.asked.append(request.url))
    yield page
    page.close()
    assert page.errors == []
    assert all(url.startswith(("http://127.0.0.1:", "file:", "data:")) for url in page.asked)
