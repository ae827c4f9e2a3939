"""Choosing the column, converting it, and warning when it may not be what it seems."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings.samples import CSV, SNR_DB, lines
from scipy.signal import lfilter

from carq_rt.errors import InputError
from carq_rt.recordings.reading import read_trace
from carq_rt.recordings.trace import correlation, distribution

RAYLEIGH = 10 * np.random.default_rng(1).exponential(size=2000)


def two_columns(header):
    return lines("{snr},4", f"{header}\n")


@pytest.mark.parametrize(
    "header",
    [
        "SNR,RSRP",
        "dl_snr,cqi",
        "ulSinr,ul_mcs",
        "SINRdB,x",
        "Signal-to-noise ratio,x",
        "Es/N0 [dB],x",
        "snr,avgSnr",
        "snr,snr_threshold",
        "avg_snr,min_snr",
        "sd_snr_db,rd_snr_db",
        "value,time",
    ],
)
def test_evident_column(header, read):
    assert read(two_columns(header)).snr_db.tolist() == SNR_DB


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("dl_snr,ul_snr", "`dl_snr`, `ul_snr`; choose with --column"),
        ("snr,sinr", "`snr`, `sinr`"),
        ("rssi,time", "no column named as an SNR.*--noise-dbm"),
        ("cqi,snr_target", "no column named as an SNR"),
    ],
)
def test_no_guess_among_candidates(header, message, read):
    with pytest.raises(InputError, match=message):
        read(two_columns(header))


def test_column_that_no_name_vouches_for_comes_with_a_warning(read):
    for text in (lines("{n},{snr}"), lines("{snr}", "cqi\n"), lines("level {snr}")):
        trace = read(text)
        assert trace.snr_db.tolist() == SNR_DB
        assert "confirm it with `--column" in trace.warnings[0]


@pytest.mark.parametrize("column", ["Link Gain (dB)", "link_gain", "LINKGAIN", 1, "1"])
def test_ways_to_name_a_column(column, read):
    assert read(two_columns("Link Gain (dB),x"), column=column).snr_db.tolist() == SNR_DB


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "snt"}, "did you mean `snr`"),
        ({"column": 0}, r"no column `0`; give a position(.|\n)*3  state"),
        ({"unit": "watts"}, "unknown unit"),
        ({"where": "state"}, "COLUMN=VALUE"),
        ({"where": "state=bad"}, "`state` has `ok`"),
        ({"where": ["seq=1", "seq=2"]}, "two values"),
        ({"column": "snr", "minus": "snr"}, "two roles"),
        ({"minus": "seq", "noise_dbm": -90}, "use one of them"),
        ({"noise_dbm": math.nan}, "must be a number"),
        ({"unit": "linear"}, "2 negative values"),
        ({"missing": SNR_DB}, "none of the 10 rows"),
        ({"format": "xml"}, "unknown format"),
    ],
)
def test_bad_options(options, message, read):
    with pytest.raises(InputError, match=message):
        read(CSV, **options)


def test_a_setting_is_not_a_recording(read):
    assert read('{"snr_db": 10, "trace": [1, 2, 3]}').snr_db.tolist() == [1, 2, 3]
    with pytest.raises(InputError):
        read("[radio]\nsnr = 5\n")


def test_a_lone_time_column_is_not_the_snr(read):
    with pytest.raises(InputError, match="no column named as an SNR"):
        read("time\n0\n10\n20\n")


def test_twin_names_need_a_position(read):
    with pytest.raises(InputError, match="give a position"):
        read(two_columns("snr,snr"), column="snr")


def test_units_and_noise(read):
    assert_allclose(read("snr_linear\n10\n1000\n").snr_db, [10, 30])
    assert_allclose(read("rssi,noise\n-70,-90\n-75,-91\n", minus="noise").snr_db, [20, 16])
    assert_allclose(read("signal,noise\n8,0.8\n4,4\n", minus=2, unit="linear").snr_db, [10, 0])
    assert_allclose(read("power (mW)\n1e-8\n1e-7\n", noise_dbm=-95).snr_db, [15, 25])
    assert_allclose(read("power (W)\n1e-11\n1e-10\n", noise_dbm=-95).snr_db, [15, 25])
    assert "overrules" in read("snr_db\n10\n20\n", unit="linear").warnings[0]


def test_mean_is_linear():
    assert read_trace([0, 10, np.nan, 20]).mean_db == pytest.approx(10 * math.log10(111 / 3))


@pytest.mark.parametrize("unit", ["db", "linear"])
@pytest.mark.parametrize("sentinel", [-999, -9999, 2147483647, -2147483648, 65535, 3.4e38])
def test_sentinels_are_missing(sentinel, unit):
    trace = read_trace([10, sentinel, 10], unit=unit)
    assert_array_equal(trace.snr_db, [10, np.nan, 10])
    assert "1 value is beyond any real level" in trace.warnings[0]


def test_named_markers(read):
    trace = read("snr\n5\nno signal\n0.0\n-99\n7\n", missing=["No Signal", 0, "-99"])
    assert_array_equal(trace.snr_db, [5, np.nan, np.nan, np.nan, 7])
    assert read_trace(np.array([5, 99.9], dtype=np.float32), missing=99.9).missing == 1


def test_rows_of_other_kinds_may_hold_anything(read):
    text = "metric,value\nsnr,4\nstate,idle\nSNR,6\nrate,9\n"
    assert read(text, where={"metric": "snr"}).snr_db.tolist() == [4, 6]


def slow_fading(seed, mean_db):
    return mean_db + lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=500))


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (RAYLEIGH, "look linear"),
        (RAYLEIGH * 100, "look linear"),
        (10 * np.log10(RAYLEIGH) - 90, "dBm"),
        (np.where(RAYLEIGH < 2, 0, 10 * np.log10(RAYLEIGH)), "--missing 0"),
        (np.append(10 * np.log10(RAYLEIGH), -128), "--missing -128"),
        (np.column_stack([slow_fading(1, 9), slow_fading(2, 9)]).ravel(), "2 interleaved links"),
    ],
)
def test_suspicious_values(values, warning):
    assert any(warning in text for text in read_trace(values).warnings)


@pytest.mark.parametrize("mean_db", [-10, 0, 10, 25, 45])
@pytest.mark.parametrize("decimals", [0, 2])
def test_honest_fading_raises_no_warning(mean_db, decimals):
    assert read_trace((10 * np.log10(RAYLEIGH / 10) + mean_db).round(decimals)).warnings == ()
    assert read_trace(slow_fading(3, mean_db).round(decimals)).warnings == ()


LINK = slow_fading(1, 12)[:400]
OTHER = slow_fading(2, 12)[:400]
TURNS, HALVES = np.arange(400) % 2, np.arange(400) // 200


@pytest.mark.parametrize(
    ("name", "labels", "snr_db", "warned"),
    [
        ("x", TURNS, np.where(TURNS, LINK, OTHER), True),
        ("x", HALVES, LINK + 20 * HALVES, True),
        ("CellID", HALVES, np.tile(LINK[:200], 2), False),
        ("id", TURNS, LINK, False),
        ("id", np.arange(400), LINK, False),
        ("q", LINK // 2, LINK, False),
        ("mode", np.median(LINK) < LINK, LINK, False),
    ],
    ids=["turns", "levels", "handover", "no effect", "counter", "follows the SNR", "mode"],
)
def test_a_column_tells_links_apart_if_the_snr_goes_by_it(read, name, labels, snr_db, warned):
    text = f"{name},snr\n" + "".join(map("{},{:.2f}\n".format, labels, snr_db))
    found = [warning for warning in read(text).warnings if "several links" in warning]
    assert [warning.endswith(f"`--where {name}=0`") for warning in found] == [True] * warned


def test_holes_in_a_sequence_are_noticed(read):
    assert "--align seq" in read("seq,snr\n1,5\n2,6\n5,7\n").warnings[0]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "2024-02-28T23:59:59.5Z", "2024-02-29T00:00:01Z"),
        ("time", "2024-03-31 01:59:59.5+01:00", "2024-03-31 03:00:01+02"),
        ("time", "2020.02.13_13.03.24.5", "2020.02.13_13.03.26"),
        ("time", "9:59:59.5", "10:00:01"),
        ("time", "1700000000000", "1700000001500"),
        ("time_us", "0", "1500000"),
        ("t", "500 ms", "2000 ms"),
    ],
)
def test_times_become_seconds(header, first, second, read):
    trace = read(f"{header},snr\n{first},1\n{second},2\n", index=header)
    assert (trace.index_kind, trace.warnings) == ("time", ())
    assert trace.index[1] - trace.index[0] == pytest.approx(1.5, abs=1e-6)


def test_statistics_agree_with_numpy():
    values = lfilter([1], [1, -0.8], np.random.default_rng(4).normal(size=600_000))
    values[::7] = np.nan
    pairs = np.stack([values[:-2], values[2:]])
    expected = np.corrcoef(pairs[:, ~np.isnan(pairs).any(axis=0)])[0, 1]
    assert correlation(values, 2) == pytest.approx(expected, abs=1e-9)
    assert math.isnan(correlation(np.full(9, 0.1), 1))
    spread = distribution(values)
    edges_db, counts = spread["histogram"].values()
    assert counts == np.histogram(values[~np.isnan(values)], edges_db)[0].tolist()
    assert sum(counts) == np.count_nonzero(~np.isnan(values))
    assert spread["percentiles_db"][10] == pytest.approx(np.nanpercentile(values, 10))


def test_a_bare_sd_is_the_direct_link_beside_the_relays_links(read):
    assert read("sd,rd_snr,sr_snr\n1,2,3\n4,5,6\n").snr_db.tolist() == [1, 4]
