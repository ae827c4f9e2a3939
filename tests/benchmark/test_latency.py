"""Timing a closed-loop `decide` apart from its `feedback`. No test depends on a speed."""

import ctypes
import time

import numpy as np
import pytest
from helpers import plan_for

import carq_rt
from carq_rt.benchmark import latency
from carq_rt.benchmark._timing import Frames
from carq_rt.benchmark.library import c_source

NO_SWEEP = np.zeros(0, np.uint8)


def test_each_python_call_gets_its_own_time(monkeypatch):
    class Source:
        """Its calls move a fake clock on, by amounts that show their arguments."""

        now_ns = 0

        def decide(self, snr_db):
            self.now_ns += int(snr_db)
            return int(snr_db) // 10, 0.0

        def feedback(self, sent, failed):
            self.now_ns += 1000 * sent + 100 * failed

    source, lines = Source(), np.zeros(3, np.uint8)
    monkeypatch.setattr(latency, "perf_counter_ns", lambda: source.now_ns)
    times_ns = latency.time_calls_apart(source, [12.0, 25.0], [1, 3], (0, 2, 4), lines)
    assert times_ns.tolist() == [[12, 25], [2100, 4300]]
    # One sweep before each of the four calls.
    assert lines.tolist() == [4, 4, 4]


def test_timing_apart_makes_the_calls_of_a_plain_loop():
    plan = plan_for("optimal", "link")
    packets = plan.scenario.modes.frame_packets()
    snr_db, failed = latency.fading_inputs(plan, 100)
    plain, timed = carq_rt.Controller(plan), carq_rt.Controller(plan)
    for report_db, count in zip(snr_db.tolist(), failed.tolist(), strict=True):
        plain.feedback(packets[plain.decide(report_db)[0]], count)
    sweep, times_ns = np.zeros(128, np.uint8), np.full((2, 100), -1)
    Frames(snr_db, failed, packets).time_apart(timed, sweep, *times_ns)
    assert timed.__reduce__()[2] == plain.__reduce__()[2]
    assert times_ns.min() >= 0
    assert sweep[::64].tolist() == [200, 200]


def test_the_time_of_a_c_feedback_is_not_in_its_decision():
    inside_ns = []

    def now_ns():
        return time.clock_gettime_ns(time.CLOCK_MONOTONIC)

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_long, ctypes.c_long)
    def slow_feedback(controller, sent, failed):
        start_ns = now_ns()
        time.sleep(0.005)
        inside_ns.append(now_ns() - start_ns)
        return 0

    frames = Frames(np.full(4, 15.0), np.zeros(4, np.int32), ())
    decide_ns, feedback_ns = np.zeros((2, 4), np.int64)
    with c_source(plan_for("optimal", "link")) as (handle, decide, _):
        target = handle, decide, ctypes.cast(slow_feedback, ctypes.c_void_p).value
        start_ns = now_ns()
        frames.time_apart(target, NO_SWEEP, decide_ns, feedback_ns)
        whole_ns = now_ns() - start_ns
    # Both hold on a machine of any speed, because the intervals lie inside one another.
    assert (feedback_ns >= inside_ns).all()
    assert decide_ns.sum() + feedback_ns.sum() <= whole_ns


def test_frames_without_feedback_cannot_be_timed_apart():
    source, times_ns = carq_rt.Controller(plan_for("optimal", "link")), np.zeros((2, 1), np.int64)
    with pytest.raises(ValueError, match="no feedback"):
        Frames(np.zeros(1), None, ()).time_apart(source, NO_SWEEP, *times_ns)
