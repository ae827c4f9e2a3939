"""The flight recorder."""

import copy
import csv
import math
import tracemalloc

import numpy as np
import pytest
from helpers import plan_for
from judge.links import Link
from judge.play import play
from judge.scores import closed_controller, unplanned

import carq_rt

LINK = Link(mean_db=13, doppler=0.01, noise_db=1, ack_delay=3, busy_share=0.8)


def rows_of(node, folder):
    node.save_frames(path := folder / "frames.csv")
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("scheme", ["optimal", "olla", "paper"])
def test_it_has_every_frame_and_changes_no_decision(scheme, tmp_path):
    recorded, plain = (closed_controller(plan_for(scheme)) for _ in range(2))
    recorded.record(5000)
    run = play(LINK, recorded, 3000, says_elapsed=True)
    assert run.energy.tolist() == play(LINK, plain, 3000, says_elapsed=True).energy.tolist()
    assert recorded.save_state() == plain.save_state()
    rows, slots = rows_of(recorded, tmp_path)[:-3], np.flatnonzero(run.modes)[:-3]
    found = np.array(
        [[row[key] for key in ("slot", "mode", "sent", "failed")] for row in rows], int
    )
    assert (
        found.tolist()
        == np.c_[slots, run.modes[slots], run.sent[slots], run.failed[slots]].tolist()
    )
    powers_db = [float(row["power_db"]) for row in rows]
    assert powers_db == pytest.approx(10 * np.log10(run.energy[slots]), abs=0.006)


def test_it_keeps_the_latest_and_says_who_chose(tmp_path):
    node = carq_rt.Controller(plan_for("optimal", "link", predict=False))
    node.record(4)
    node.decide(1.0)
    node.decide(12.345)
    node.feedback(9, 1)
    node.decide(math.nan)
    node.decide(14.0, elapsed=3)
    node.feedback(1, 1, mode=6, power_db=-0.25)
    node.feedback(1, 0, mode=1, power_db=-0.25)
    rows = rows_of(node, tmp_path)
    keys = "slot", "report_db", "sent", "failed", "chosen_by"
    assert [tuple(row[key] for key in keys) for row in rows] == [
        ("1", "12.35", "9", "1", "table"),
        ("2", "", "", "", "filter"),
        ("5", "14.00", "1", "1", "host"),
        ("5", "14.00", "1", "0", "host"),
    ]
    assert [(row["mode"], row["power_db"], row["snr_db"]) for row in rows[2:]] == [
        ("6", "-0.25", "13.75"),
        ("1", "-0.25", "13.75"),
    ]
    assert float(rows[2]["expected_per"]) > 0.5 > float(rows[3]["expected_per"])


def test_the_backstops_frames_are_marked(tmp_path):
    node = unplanned("hiperlan2")
    node.record(3000)
    play(Link(frame_loss=0.8), node, 3000)
    assert {row["chosen_by"] for row in rows_of(node, tmp_path)} == {"filter", "backstop"}


def test_recording_allocates_nothing_per_frame():
    node = unplanned("hiperlan2")
    node.record(100)
    frames = iter([None] * 5000)
    tracemalloc.start()
    for _ in frames:
        node.decide(12.0)
        node.feedback(1, 0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 500


def test_a_recording_outlasts_a_plan_a_state_and_a_banks_view_but_not_a_copy(tmp_path):
    plan = plan_for("optimal", "link")
    node, bank = closed_controller(plan), carq_rt.ControllerBank(plan, 2)
    node.record(10)
    node.decide(20.0)
    node.set_plan(plan)
    node.load_state(node.save_state())
    node.decide(20.0)
    assert len(rows_of(node, tmp_path)) == 2
    bank[1].record(10)
    bank.decide([10.0, 20.0])
    assert [row["report_db"] for row in rows_of(bank[1], tmp_path)] == ["20.00"]
    bank[1].record(0)
    for unrecorded in copy.copy(node), bank[0], bank[1]:
        with pytest.raises(carq_rt.InputError, match="call record"):
            unrecorded.save_frames(tmp_path / "none.csv")
