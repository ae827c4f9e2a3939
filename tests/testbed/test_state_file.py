"""``carq-rt node --state``."""

import signal
from contextlib import ExitStack
from itertools import pairwise
from statistics import mean

import pytest
from helpers import plan_for, run_cli
from testbed.in_memory import Link
from testbed.rig import Rig

import carq_rt
from carq_rt.testbed.nodes.state_file import keep_state

pytestmark = pytest.mark.network

PLAN = "optimal", "bench"


def loaded(path):
    source = carq_rt.Controller(plan_for(*PLAN), "source")
    source.load_state(path.read_bytes())
    return source


def worse_link():
    """As the processes below, with the radio's default seed."""
    plan = plan_for(*PLAN)
    return Link(plan, seed=0, truth=plan.scenario.replace(phy_loss_db=3))


def delivered_in_200_slots(state):
    link = worse_link()
    link.stations["source"].arq.controller.load_state(state)
    return len(link.run(200).deliveries)


def test_a_restarted_source_is_back_at_its_goodput_within_200_slots():
    """Two modes alternate here, so goodput over 200 slots varies by a tenth with no restart too."""
    link, states, totals = worse_link(), [], []

    def take_state():
        states.append(link.stations["source"].arq.controller.save_state())
        totals.append(len(link.deliveries))

    link.events = dict.fromkeys(range(5000, 45_000, 200), take_state)
    link.run(45_000)
    running = [later - earlier for earlier, later in pairwise(totals)]
    restarted = [delivered_in_200_slots(state) for state in states]
    assert mean(restarted) >= 0.95 * mean(running)
    assert min(restarted) >= 0.95 * min(running)


@pytest.mark.slow
def test_a_killed_source_goes_on_from_its_last_state():
    with Rig(plan_for(*PLAN)) as rig:
        state = rig.folder / "source.state"

        def start(*options):
            rig.start("radio", "--phy-loss-db", 3, *options)
            rig.start("source", "--state", state)
            rig.start("destination")

        start()
        rig.wait_for(lambda: rig.read("destination", "slot") > 5000)
        rig.wait_for(lambda: (loaded(state).explain().receiver_loss_db or 0) > 2.5)
        for part in ("source", "destination", "radio"):
            rig.kill(part)
        expected = delivered_in_200_slots(state.read_bytes())
        start("--slots", 200)
        after, source = rig.last_words("destination"), rig.last_words("source")
        assert after["delivered"] == expected
        assert source["controller"]["receiver_loss_db"] == pytest.approx(3, abs=0.7)
        assert loaded(state).explain().mean_power == source["controller"]["mean_power"]


def test_an_unusable_state_is_kept_aside_and_the_node_starts_fresh():
    with Rig(plan_for(*PLAN)) as rig:
        (state := rig.folder / "state").write_text("notes")
        (rig.folder / "state.unusable").write_text("older notes")
        node = rig.start("source", "--state", state)
        rig.wait_for(lambda: "waiting for the radio" in rig.log("source"))
        node.send_signal(signal.SIGTERM)
        rig.last_words("source")
        assert "not a controller's saved state; starting fresh" in rig.log("source")
        assert (rig.folder / "state.unusable1").read_text() == "notes"
        assert (rig.folder / "state.unusable").read_text() == "older notes"
        assert loaded(state).explain().receiver_loss_db is None


def test_a_state_that_cannot_be_saved_stops_a_start_but_not_a_run(tmp_path, caplog):
    source, folder = carq_rt.Controller(plan_for(*PLAN), "source"), tmp_path / "folder"
    for path, message in ((tmp_path, "not a regular file"), (folder / "state", "cannot write")):
        with pytest.raises(carq_rt.InputError, match=message):
            keep_state(ExitStack(), source, str(path))
    folder.mkdir()
    with ExitStack() as stack:
        keep_state(stack, source, str(folder / "state"))
        folder.rename(tmp_path / "moved")
    assert "the state is not saved" in caplog.text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("destination", "--state", "state"), "a source or a relay"),
        (("source", "--open-loop", "--state", "state"), "--open-loop"),
        (("source", "--state", "plan.json"), "also the input"),
    ],
)
def test_options_that_do_not_go_with_a_state(words, message, tmp_path):
    plan_for(*PLAN).save(tmp_path / "plan.json")
    done = run_cli("node", *words, "--plan", "plan.json", cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (2, True)
