"""Parquet files, as PyArrow writes them."""

import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from recordings.samples import RECORDS, SNR_DB, saved

from carq_rt.errors import InputError
from carq_rt.modes.measurements import read_measurements

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")


def parquet(columns, **options):
    return saved(lambda file: pq.write_table(pa.table(columns), file, **options))


@pytest.mark.parametrize(
    "columns",
    [
        {"seq": range(10), "snr": SNR_DB},
        {"snr": pa.array(SNR_DB, pa.float32()), "taps": [[1, 2]] * 10, "raw": [b"\xff"] * 10},
        {"snr": [f"{snr} dB" for snr in SNR_DB]},
        {"snr": pa.array(map(str, SNR_DB)).dictionary_encode()},
        {"packet": RECORDS},
    ],
)
def test_same_values(columns, read):
    for data in (parquet(columns, row_group_size=3), gzip.compress(parquet(columns))):
        trace = read(data, "trace")
        assert (trace.format, trace.snr_db.tolist(), trace.warnings) == ("Parquet", SNR_DB, ())


def test_nulls_are_missing_and_rows_can_be_chosen(read):
    data = parquet({"rx": [{"snr": 4}, None, {"snr": None}, {"snr": 9}], "ue": [1, 1, 1, 2]})
    assert_array_equal(read(data, column="rx.snr", where="ue=1").snr_db, [4, np.nan, np.nan])


def test_many_batches(read):
    snr_db = np.random.default_rng(0).normal(8, 3, 150_000)
    data = parquet({"snr": pa.array(snr_db, mask=snr_db < 2)}, row_group_size=40_001)
    assert_array_equal(read(data).snr_db, np.where(snr_db < 2, np.nan, snr_db))


@pytest.mark.parametrize(
    "start", [datetime(2026, 3, 4), datetime(2026, 3, 4, tzinfo=UTC), timedelta()]
)
def test_times_become_seconds(start, read):
    times = [start + timedelta(seconds=n / 4) for n in range(10)]
    trace = read(parquet({"time": times, "snr": SNR_DB}), index="time")
    assert np.diff(trace.index) == pytest.approx([0.25] * 9)


def test_frames_can_be_fitted(write):
    data = parquet({"mode": [1] * 4, "snr": [2.0, 2.0, 5.0, 5.0], "ack": [False, True, True, True]})
    (mode,) = read_measurements([write(data)], rates="1").modes
    assert (mode.snr_db.tolist(), mode.failed.tolist()) == ([2, 5], [1, 0])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (parquet({"snr": SNR_DB})[:-20], "damaged, cut short or not a Parquet file"),
        (parquet({"snr": pa.array([], pa.float64())}), "no rows"),
        (parquet({"snr": [[1.0, 2.0]] * 3}), "row 1: .* in column `snr` is not a number"),
    ],
    ids=["cut", "empty", "lists"],
)
def test_what_cannot_be_read(data, message, read):
    with pytest.raises(InputError, match=message):
        read(data)


def test_without_arrow_the_extra_is_named(read, hide_arrow):
    data = parquet({"snr": SNR_DB})
    hide_arrow()
    with pytest.raises(InputError, match="is Parquet; install the `arrow` extra"):
        read(data)
