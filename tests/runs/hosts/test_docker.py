"""The files in docker/, as far as they can be tested without a Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from hosting import assert_same, write_scenario

from d2demu.runs import load
from support import ROOT

DOCKERFILE = (ROOT / "docker" / "Dockerfile").read_text()
ASK_VIEWER = """
import json, time, urllib.request
request = urllib.request.Request("http://viewer:8765/api/run", headers={"Host": "127.0.0.1:8765"})
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
for _ in range(300):
    if (status := json.load(direct.open(request, timeout=60))["status"]) == "complete":
        break
    time.sleep(0.3)
print(status)
"""


def compose(**variables):
    """Return the services as Compose itself reads and validates them."""
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not on PATH; conda-forge has it")
    command = ["docker-compose", "-f", ROOT / "docker" / "compose.yaml", "config", "--format", "json"]
    done = subprocess.run(command, env={"PATH": os.environ["PATH"], **variables}, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


def last(instruction):
    return re.findall(rf"^{instruction} (.*)", DOCKERFILE, re.M)[-1]


def test_only_the_viewer_is_published_and_only_on_loopback():
    published = [(name, port["host_ip"]) for name, service in compose().items() for port in service.get("ports", ())]
    assert published == [("viewer", "127.0.0.1")]


def test_the_viewer_sees_the_scenarios_where_the_broker_does():
    services = compose()
    (mount,) = (volume for volume in services["broker"]["volumes"] if volume["type"] == "bind")
    assert mount in services["viewer"]["volumes"]


def test_the_broker_waits_for_as_many_workers_as_there_are():
    services = compose(WORKERS="7")
    assert services["worker"]["deploy"]["replicas"] == 7
    assert "--workers=7" in services["broker"]["command"]


def test_no_service_runs_as_root_and_each_volume_covers_a_folder_that_its_user_owns():
    assert int(last("USER")) > 0
    owned = re.search(rf"mkdir -p (.*) \\\n +&& chown -R {last('USER')} /work\n", DOCKERFILE)[1].split()
    for service in compose().values():
        assert "user" not in service
        assert {volume["target"] for volume in service["volumes"]} <= set(owned)


def test_the_build_context_holds_all_that_the_package_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", project["project"]["readme"], *project["project"]["license-files"]}
    needed |= {"setup.py", "agents", "broker", "runs", "world"}
    rules = (ROOT / "docker" / "Dockerfile.dockerignore").read_text().split()
    assert {rule[1:] for rule in rules if rule.startswith("!")} == needed


@pytest.mark.slow
def test_the_services_commands_make_a_run_and_show_it(network, tmp_path, chat_alone):
    (tmp_path / "mine").mkdir()
    write_scenario(tmp_path / "mine")
    services = compose(WORKERS="2", SCENARIOS=str(tmp_path / "mine"), SCENARIO="scenarios/chat.toml")
    (program,) = json.loads(last("ENTRYPOINT"))

    def start(name, host):
        folder = network.add(host)
        for volume in services[name]["volumes"]:
            source = tmp_path / volume["source"]
            source.mkdir(exist_ok=True)
            target = folder / Path(volume["target"]).relative_to(last("WORKDIR"))
            target.parent.mkdir(exist_ok=True)
            target.symlink_to(source)
        return network.start(host, [Path(sys.executable).with_name(program), *services[name]["command"]])

    start("keys", "keys").ends(0, "Made")
    start("keys", "keys-again").ends(0, "Kept")
    viewer = start("viewer", "viewer")
    workers = [start("worker", f"worker-{n}") for n in range(services["worker"]["deploy"]["replicas"])]
    for process in (start("broker", "broker"), *workers):
        process.ends(0)
    assert_same(load(tmp_path / "results" / "first"), chat_alone)
    viewer.says("http://")
    network.add("browser")
    network.start("browser", [sys.executable, "-c", ASK_VIEWER]).ends(0, "^complete")
