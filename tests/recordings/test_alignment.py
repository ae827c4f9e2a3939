"""Expected slots are worked out by hand, or with dictionaries."""

import math

import numpy as np
import pytest

from carq_rt.errors import InputError
from carq_rt.recordings.alignment import align
from carq_rt.recordings.trace import Trace

NAN, OUT = math.nan, -math.inf


def rows(*values):
    return Trace(np.array(values, dtype=float))


def indexed(index, values, kind="sequence"):
    index, values = np.array(index, dtype=float), np.array(values, dtype=float)
    return Trace(values, index=index, index_column="`x`", index_kind=kind)


def test_a_whole_trace_is_not_copied():
    trace = rows(1, 2, 3)
    recording = align(trace)
    assert np.shares_memory(recording.sd_db, trace.snr_db)
    assert (recording.rd_db, recording.sr_db, recording.notes) == (None, None, ())


@pytest.mark.parametrize(
    ("gaps", "sd", "rd", "note"),
    [
        ("skip", [2, 5], [12, 15], "skipped 3 of 5 slots"),
        ("hold", [2, 2, 4, 5], [12, 13, 13, 15], "skipped 1 slot at the start"),
        ("outage", [OUT, 2, OUT, 4, 5], [11, 12, 13, OUT, 15], "2 on S-D, 1 on R-D"),
    ],
)
def test_gaps_row_by_row(gaps, sd, rd, note):
    recording = align(rows(NAN, 2, NAN, 4, 5), rows(11, 12, 13, NAN, 15, 16), gaps=gaps)
    assert (recording.sd_db.tolist(), recording.rd_db.tolist()) == (sd, rd)
    assert "cut 1 row off the end of R-D" in recording.notes[1]
    assert note in recording.notes[-1]


@pytest.mark.parametrize("seed", range(5))
def test_lossy_receivers_meet_on_the_sequence_number(seed):
    rng = np.random.default_rng(seed)
    heard = [
        {n: rng.normal() for n in range(470_000_000, 470_000_200) if rng.random() < 0.7}
        for _ in range(3)
    ]
    traces = [indexed(list(link), list(link.values())) for link in heard]
    span = range(max(map(min, heard)), min(map(max, heard)) + 1)
    common = [n for n in span if all(n in link for link in heard)]
    assert align(*traces).rd_db.tolist() == [heard[1][n] for n in common]
    assert align(*traces, gaps="outage").sr_db.tolist() == [heard[2].get(n, OUT) for n in span]


def test_counter_that_wraps_while_one_receiver_is_not_yet_listening():
    sd = indexed([4094, 4095, 0, 2, 3], [1, 2, 3, 5, 6])
    recording = align(sd, sr=indexed([0, 1, 2], [13, 14, 15]), gaps="outage")
    assert recording.sd_db.tolist() == [3, OUT, 5]
    assert recording.sr_db.tolist() == [13, 14, 15]
    assert "cut 3 samples of S-D" in " ".join(recording.notes)


def test_late_repeated_and_unnumbered_rows():
    recording = align(indexed([1, 3, 2, 4, 4, NAN, 5], [1, 3, 2, NAN, 4, 9, 5]))
    assert recording.sd_db.tolist() == [1, 2, 3, 4, 5]
    assert len(recording.notes) == 4


def test_counter_with_a_step_of_three():
    numbers = [n for n in range(0, 36, 3) if n != 9]
    expected = [OUT if n == 9 else n for n in range(0, 36, 3)]
    assert align(indexed(numbers, numbers), gaps="outage").sd_db.tolist() == expected


@pytest.mark.parametrize(
    ("slot_ms", "expected"),
    [(None, [1, 2, 3, OUT, 5]), (5, [1, 1, 2, 2, 3, 3, OUT, OUT, 5, 5]), (20, [1, 3, 5])],
)
def test_resampling(slot_ms, expected):
    trace = indexed(1.7e9 + np.array([0, 0.01, 0.02, 0.04]), [1, 2, 3, 5], "time")
    assert align(trace, gaps="outage", slot_ms=slot_ms).sd_db.tolist() == expected


def test_jitter_opens_no_gaps():
    times = np.arange(5000) * 0.01 + np.random.default_rng(0).uniform(-1e-3, 1e-3, 5000)
    recording = align(indexed(times, np.arange(5000), "time"), gaps="outage")
    assert recording.sd_db.tolist() == list(range(5000))


def test_links_at_different_rates():
    recording = align(indexed(range(6), range(6), "time"), indexed([0, 2, 4], [10, 12, 14], "time"))
    assert recording.rd_db.tolist() == [10, 10, 12, 12, 14, 14]


def test_rows_with_a_given_spacing():
    assert align(rows(1, 2, 3, 4, 5), sample_ms=1, slot_ms=2).sd_db.tolist() == [1, 3, 5]


@pytest.mark.parametrize(
    ("traces", "options", "message"),
    [
        ([rows(1)], {"gaps": "fill"}, "skip, hold, outage"),
        ([rows(1, 2)], {"slot_ms": 1}, "resampling needs times"),
        ([indexed([0, 1], [1, 2], "time")], {"slot_ms": 0}, "must be a number"),
        ([rows(1, NAN), rows(NAN, 2)], {}, "no slot has a sample of every link"),
        ([rows(1), indexed([1], [1])], {}, "different kinds"),
        ([indexed([1, 2], [1, 2]), indexed([7, 8], [1, 2])], {}, "do not overlap"),
        ([indexed([1, 2, 1e12], [1, 2, 3])], {}, "over the limit"),
        ([indexed([*range(9), *range(9)], range(18))], {}, "backwards, first at sample 10"),
    ],
)
def test_refusals(traces, options, message):
    with pytest.raises(InputError, match=message):
        align(*traces, **options)
