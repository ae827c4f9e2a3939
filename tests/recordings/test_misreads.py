"""Files that read without an error, but would not mean what they seem to."""

import numpy as np
import pytest
from recordings.samples import SNR_DB, lines

from carq_rt.recordings.reading import read_trace

RNG = np.random.default_rng(5)
FADING = (10 + 10 * np.log10(RNG.exponential(size=1000))).round(1)
STEADY = RNG.normal(15, 2, 1000).round(1)
TAPS = [str(tap) for tap in range(100, 130)]


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    ("delimiter", "cell"),
    [
        (",", " ".join(TAPS)),
        (",", ";".join(TAPS)),
        (",", "|".join(TAPS)),
        (",", f"[{', '.join(TAPS)}]"),
        (",", f'"({", ".join(TAPS)})"'),
        (";", ",".join(TAPS)),
        ("\t", f"[{' '.join(TAPS)}]"),
        (" ", f"[{' '.join(TAPS)}]"),
        (" ", ",".join(TAPS)),
    ],
    ids=lambda text: text[:5],
)
def test_a_list_in_a_cell_does_not_decide_the_delimiter(delimiter, cell, header, read):
    names = delimiter.join(["n", "taps", "snr"]) + "\n"
    text = lines(delimiter.join(["{n}", cell, "{snr}"]), names * header)
    assert read(text, column=3).snr_db.tolist() == SNR_DB


def with_values(values, marker, rows):
    values = values.copy()
    values[rows] = marker
    return values


@pytest.mark.parametrize(
    ("values", "marker", "options"),
    [
        (with_values(FADING, -87.7, [3]), "-87.7", {}),
        (with_values(FADING, 63, [3]), "63", {}),
        (with_values(STEADY, -10, [3, 50, 700]), "-10", {}),
        (with_values(STEADY, -140, slice(0, 700)), "-140", {}),
        (with_values(STEADY, 99.9, [3]).astype(np.float32), "99.9", {}),
        (with_values(STEADY - 90, 0, [3, 4]), "0", {"noise_dbm": -95}),
        (
            with_values(np.maximum(STEADY - 110, -99), -100, slice(0, 300)),
            "-100",
            {"noise_dbm": -110},
        ),
        (with_values(10 ** (STEADY / 10), 999999, [3]), "999999", {"unit": "linear"}),
        (with_values(np.tile(STEADY, 400), -60, [200_002]), "-60", {}),
    ],
)
def test_a_placeholder_of_any_number_is_offered_to_missing(values, marker, options):
    assert read_trace(values, **options).warnings[0].endswith(f"--missing {marker}")
    rest = read_trace(values, missing=marker, **options)
    assert rest.missing == np.isclose(values, float(marker)).sum()
    assert not any("--missing" in text for text in rest.warnings)


def test_two_placeholders_and_one_in_the_noise(read):
    warnings = read_trace(np.append(STEADY, [-125, -126, 88])).warnings
    assert [text.split()[-1] for text in warnings] == ["-126", "-125", "88"]
    text = lines("-70,{snr}", "rssi,noise\n", [(0, x - 95) for x in SNR_DB] + [(0, -3)])
    assert "column `noise` is exactly -3" in read(text, minus="noise").warnings[0]


def test_a_mean_that_a_few_samples_carry():
    (warning,) = read_trace(np.append(STEADY, [38, 43, 47, 52, 56])).warnings
    lift_db = 10 * np.log10(
        1 + (10 ** (np.array([38, 43, 47, 52, 56]) / 10)).sum() / (10 ** (STEADY / 10)).sum()
    )
    assert f"the mean is {lift_db:.0f} dB higher" in warning
    assert "--missing" in warning


@pytest.mark.parametrize("values", [np.arange(85, 95), STEADY + 55, np.append(STEADY, STEADY + 70)])
def test_snrs_that_no_link_has(values):
    assert "beyond any radio link" in read_trace(values, unit="db").warnings[0]


def test_eb_n0_is_pointed_out(read):
    assert "is Eb/N0" in read(lines("{n},{snr}", "n,EbNo\n"), column=2).warnings[0]


def test_honest_recordings_seldom_draw_a_warning():
    rng, warned = np.random.default_rng(6), 0
    for _ in range(200):
        size = rng.choice([10, 100, 3000])
        fading = 10 * np.log10(rng.exponential(size=size)) + rng.normal(0, rng.choice([0, 6]), size)
        warned += bool(
            read_trace((fading + rng.uniform(0, 30)).round(rng.choice([0, 2])), unit="db").warnings
        )
    assert warned <= 2


def test_the_peaks_of_a_long_recording_weigh_no_more_than_their_share():
    shadowing = np.random.default_rng(8).normal(0, 10, 4_000_000)
    assert read_trace(shadowing, unit="db").warnings == ()


def test_links_that_take_turns_without_a_label():
    matrix = np.random.default_rng(7).normal([3, 20, 9, 25, 0, 14, 6], 1, (40, 7))
    assert "blocks of 7" in read_trace(matrix.ravel()).warnings[0]
    for row in (2, 7):
        trace = read_trace(matrix.ravel(), where=f"row%7={row}")
        assert (trace.snr_db.tolist(), trace.warnings) == (matrix[:, row - 1].tolist(), ())


def test_blocks_show_in_blank_rows_or_in_a_missing_diagonal(read):
    blocks = ["".join(f"{x};a\n" for x in block) for block in STEADY[:30].reshape(-1, 5)]
    assert "blocks of 5" in read("snr;x\n" + ";\n".join(blocks)).warnings[0]
    assert read("snr;x\n" + "\n".join([blocks[0], blocks[1] + blocks[2], blocks[3]])).warnings == ()
    assert "blocks of 6" in read_trace(with_values(STEADY, np.nan, slice(2, None, 6))).warnings[0]
