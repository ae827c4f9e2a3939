"""The manager of examples/ns3, in Debian's ns-3 and in PyPI's.

To test another release in place of PyPI's, set CARQ_NS3 to the folder with its include and lib.
"""

import importlib
import os
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from library_support import HOSTS, call

pytestmark = pytest.mark.slow
EXAMPLE = ROOT / "examples/ns3"
OURS, IDEAL = ["Carq"], ["Ideal"]
PYPI = Path(os.environ.get("CARQ_NS3", ROOT / "build/pypi-ns3/ns3"))
# 802.11a at 54 Mb/s sends 1500 bytes in 393.5 us: DIFS 34, backoff 67.5, data 248, SIFS 16, ACK 28.
BEST_80211A_MBPS = 8 * 1500 / 393.5
# The PHY rate of MCS 7, the fastest of 802.11n with one stream in 20 MHz.
MCS_7_MBPS = 65


@pytest.fixture(scope="module", params=["debian", "pypi"])
def ns3(request):
    """The folder of an ns-3, or None for the system's."""
    if request.param == "debian":
        if not Path("/usr/include/ns3").exists():
            pytest.skip("needs Debian's libns3-dev")
        return None
    if not PYPI.exists() and "CARQ_NS3" not in os.environ:
        pytest.skip("needs PyPI's ns-3, from `make build/pypi-ns3/ns3`")
    return PYPI


@pytest.fixture(scope="module")
def example():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(EXAMPLE)
        return importlib.import_module("simulator")


@pytest.fixture(scope="module")
def simulator(example, ns3, tmp_path_factory):
    return example.Simulator(tmp_path_factory.mktemp("ns3"), ns3)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    carq_rt = sys.executable, "-m", "carq_rt"
    options = "--scenario bench --modes 80211a --no-silence --snr-db 16 -o plan.json"
    call(*carq_rt, "plan", *options.split(), cwd=folder)
    call(*carq_rt, "export", "plan.json", "--format", "bin", "-o", "plan.bin", cwd=folder)
    return folder / "plan.bin"


@pytest.fixture(scope="module")
def change_link(example, ns3, tmp_path_factory):
    """Runs ns3_switch_host.cc under AddressSanitizer, and gives Mb/s before and after a change."""
    program = tmp_path_factory.mktemp("switch") / "host"
    flags = "-fsanitize=address", "-Wall", "-Werror"
    example.build(HOSTS / "ns3_switch_host.cc", program, ns3, *flags)

    def run(*options):
        printed = call(program, *options, env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"})
        return [float(line) for line in printed.split()]

    return run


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


def test_a_plan_holds_its_budget_and_must_fit_the_link(simulator, plan):
    manager = [*OURS, f"CarqWifiManager::Plan={plan}"]
    manager += "CarqWifiManager::BudgetDbm=10", "CarqWifiManager::PeerDbm=16"
    manager.append("WifiRemoteStationManager::DefaultTxPowerLevel=16")
    outcome = simulator.run({"distance": 30, "powerLevels": 17, "fading": "Jakes"}, manager)
    assert outcome.milliwatts == pytest.approx(10, rel=0.15)
    assert outcome.mbps > 8
    assert "has 8 modes" in simulator.run({"standard": "ax"}, manager).abort


def test_it_says_what_it_cannot_do(simulator):
    assert "802.11be" in simulator.run({"standard": "be"}, OURS).abort


@pytest.mark.parametrize("option", ["--uplink=0", "--uplink", "--adhoc", "--change=manager"])
def test_it_keeps_its_rate_when_ns3_deletes_stations_or_a_manager(change_link, option):
    assert change_link(option) == pytest.approx([BEST_80211A_MBPS] * 2, rel=0.03)


def test_a_plan_works_after_a_channel_switch(change_link, plan):
    mbps = change_link(f"--ns3::CarqWifiManager::Plan={plan}")
    assert mbps == pytest.approx([BEST_80211A_MBPS] * 2, rel=0.03)


# With an access point, 802.11n can stall after a channel switch, under ns-3's Ideal too.
@pytest.mark.parametrize("options", ["--adhoc --channel={38,40,BAND_5GHZ,0}", "--change=streams"])
def test_it_uses_a_width_or_a_stream_that_the_link_gains(change_link, options):
    before, after = change_link("--ht", *options.split())
    assert 0.85 * MCS_7_MBPS < before < MCS_7_MBPS < after


def test_a_folder_without_ns3_is_refused(example, tmp_path):
    with pytest.raises(SystemExit, match="must hold include/ns3"):
        example.Simulator(tmp_path / "out", tmp_path)


def test_the_comparison_prints_its_table_and_draws_its_figure(simulator, ns3):
    # The network of seed 5 has light traffic, so it is quick.
    first_seed, count = (5, 1) if ns3 else (1, 2)
    options = ["--first-seed", first_seed, "--scenarios", count, "--folder", simulator.folder]
    if ns3:
        options += "--ns3", ns3
    printed = call(sys.executable, EXAMPLE / "run.py", *options).decode()
    assert printed.count(f" of {count} |") == 3
    assert (simulator.folder / "ns3.png").read_bytes().startswith(b"\x89PNG")
