"""The manager of examples/ns3, in Debian's ns-3."""

import sys
from pathlib import Path

import pytest
from helpers import ROOT
from library_support import call

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/usr/include/ns3").exists(), reason="needs Debian's libns3-dev"),
]
EXAMPLE = ROOT / "examples/ns3"
OURS, IDEAL = ["Carq"], ["Ideal"]


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(EXAMPLE)
        from simulator import Simulator

        return Simulator(tmp_path_factory.mktemp("ns3"))


@pytest.mark.parametrize(
    ("standard", "width", "guard", "streams"),
    [
        *(("a", 20, 800, 1), ("b", 22, 800, 1), ("g", 20, 800, 1), ("p", 10, 800, 1)),
        *(("n", 40, 400, 2), ("ac", 80, 400, 3), ("ac", 20, 800, 1), ("ax", 160, 1600, 4)),
    ],
)
def test_on_a_steady_link_it_keeps_up_with_ideal(simulator, standard, width, guard, streams):
    link = {"standard": standard, "width": width, "guard": guard, "streams": streams}
    link |= {"distance": 12, "seconds": 0.5}
    ideal = simulator.run(link, IDEAL).mbps
    assert simulator.run(link, OURS).mbps > 0.93 * ideal > 1
    assert simulator.run(link, [*OURS, "CarqWifiManager::Report=NoSnr"]).mbps > 0.85 * ideal


def test_a_plan_holds_its_budget_and_must_fit_the_link(simulator, tmp_path):
    carq_rt = sys.executable, "-m", "carq_rt"
    options = "--scenario bench --modes 80211a --no-silence --snr-db 16 -o plan.json"
    call(*carq_rt, "plan", *options.split(), cwd=tmp_path)
    call(*carq_rt, "export", "plan.json", "--format", "bin", "-o", "plan.bin", cwd=tmp_path)
    manager = [*OURS, f"CarqWifiManager::Plan={tmp_path}/plan.bin"]
    manager += "CarqWifiManager::BudgetDbm=10", "CarqWifiManager::PeerDbm=16"
    manager.append("WifiRemoteStationManager::DefaultTxPowerLevel=16")
    outcome = simulator.run({"distance": 30, "powerLevels": 17, "fading": "Jakes"}, manager)
    assert outcome.milliwatts == pytest.approx(10, rel=0.15)
    assert outcome.mbps > 8
    assert "has 8 modes" in simulator.run({"standard": "ax"}, manager).abort


def test_it_says_what_it_cannot_do(simulator):
    assert "802.11be" in simulator.run({"standard": "be"}, OURS).abort


def test_the_comparison_prints_its_table_and_draws_its_figure(simulator):
    options = "--first-seed", "1", "--scenarios", "2", "--folder", simulator.folder
    printed = call(sys.executable, EXAMPLE / "run.py", *options).decode()
    assert printed.count(" of 2 |") == 3
    assert (simulator.folder / "ns3.png").read_bytes().startswith(b"\x89PNG")
