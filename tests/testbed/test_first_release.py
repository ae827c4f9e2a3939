"""The first release's own nodes and radio, built from the history, mixed with today's."""

import os
import subprocess
import sys

import pytest
from helpers import ROOT
from testbed.in_memory import link_plan
from testbed.rig import COMMAND, Rig

import carq_rt
from carq_rt.testbed.wire.messages import PARTS

pytestmark = [pytest.mark.install, pytest.mark.network]
RELEASE = "ace0cbf"
PLANS = ROOT / "tests" / "released" / RELEASE / "plans"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The words that start that release's command."""
    folder = tmp_path_factory.mktemp(RELEASE)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this is not a clone with the project's history")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, env=os.environ | {"CARQ_OPTIMISE": "-O0 -g0"}, check=True)
    python = ["env", f"PYTHONPATH={folder}", sys.executable, "-P"]
    where = subprocess.check_output([*python, "-c", "import carq_rt; print(carq_rt.__file__)"])
    assert where.decode().startswith(str(folder))
    return [*python, "-m", "carq_rt"]


def play(rig, commands, radio_options):
    """Each node's last counters, after 1,000 slots."""
    rig.start("radio", "--slots", 1000, *radio_options, command=commands.pop("radio"))
    if "relay" in commands:
        rig.start("relay", command=commands["relay"])
        rig.wait_for(lambda: rig.read("radio", "present") == ["relay"])
    for role in ("source", "destination"):
        rig.start(role, command=commands[role])
    last = {part: rig.last_words(part) for part in (*commands, "radio")}
    source, ledger = last["source"], last["destination"]
    assert source["offered"] == ledger["delivered"] + ledger["lost"] + ledger["pending"]
    for status in last.values():
        assert not any(status["dropped"][cause] for cause in ("malformed", "unknown", "refused"))
    assert ledger["lost"] < 0.01 * ledger["delivered"]
    return last


@pytest.mark.parametrize("others_are_old", [False, True])
@pytest.mark.parametrize("odd_one", PARTS)
def test_any_part_works_among_those_of_the_other_release(released, odd_one, others_are_old):
    commands = {p: released if (p == odd_one) != others_are_old else COMMAND for p in PARTS}
    with Rig(carq_rt.Plan.load(PLANS / "optimal-field.json")) as rig:
        last = play(rig, commands, ["--control-loss", 0.02, "--control-delay", 0.02])
    assert last["destination"]["delivered"] > 5000
    assert last["relay"]["airtime"] > 0


@pytest.mark.parametrize("name", ["link", "light load and a deadline", "a relay with four tries"])
def test_its_radio_carries_links_that_it_does_not_know(released, name):
    plan = link_plan(name)
    roles = ["source", "destination", *["relay"] * plan.scenario.relays]
    with Rig(plan) as rig:
        radio = ["--plan", PLANS / "optimal-field.json", "--snr-db", 20]
        last = play(rig, {"radio": released, **dict.fromkeys(roles, COMMAND)}, radio)
    assert last["destination"]["delivered"] > 1000
