"""Rows with fields too many or too few are read where the SNR's place is certain."""

import random
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from recordings.samples import SNR_DB, lines

from carq_rt.errors import InputError

WORDY = lines("{n} {snr} alpha grid 7", "n snr call place power\n")


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        (lines(",{n},{snr}", "n,snr\n"), False),
        (lines("{n}\t{snr}\t7", "\tn\tsnr\tcqi\n"), False),
        (lines("{n};{snr};ok;7", "n;snr;crc;cqi\n").replace("5;ok", "5; ;ok"), False),
        (lines("DL\t{n}\t{snr}\t\t0", "\tn\tsnr\tcrc\n"), False),
        (lines("{n};{snr};7", "n;snr;cqi\n").replace("3;", "3;;"), True),
        (lines("DL\t9\t{snr}\t0", "\tmcs\tsnr\tTB errors\n").replace("5\t0", "5\t\t0", 3), False),
        (WORDY.replace("0.5 alpha grid", "0.5 alpha"), True),
        (WORDY.replace("0.5 alpha", "0.5 alpha beta"), True),
        (WORDY.replace("12.5 alpha grid", "12.5"), True),
        (lines("{n} up {snr}", "n state snr\n").replace("3 up", "3"), True),
        (
            lines("{n:3d} {snr:7.2f}   5   7", "  n     snr mcs cqi\n").replace(
                "0.50   5", "0.50    "
            ),
            True,
        ),
    ],
)
def test_same_values(text, warned, read):
    trace = read(text)
    assert (trace.snr_db.tolist(), len(trace.warnings)) == (SNR_DB, warned)


@pytest.mark.parametrize("message", ["CQ DX K1 FN42", "K1 73 and 88", "BYE"])
def test_a_message_of_any_length_may_follow_the_columns(message, read):
    text = lines("{n} Rx {snr} 700 K1 W2 -05").replace("0.5 700 K1 W2 -05", f"0.5 700 {message}", 1)
    assert read(text.replace("-05", "RR", 1), column=3).snr_db.tolist() == SNR_DB


def test_a_last_column_of_text_may_hold_the_delimiter(read):
    text = lines("{n},{snr},fine", "n,snr,note\n")
    assert read(text.replace("0.5,fine", "0.5,rain, 3 mm")).snr_db.tolist() == SNR_DB
    with pytest.raises(InputError, match="decimal commas"):
        read(text.replace("0.5,fine", "0,5,fine"))


@pytest.mark.parametrize("first", ["09:15:0{n} ,", "09:15:0{n}, ", "09:15:0{n} ;"])
def test_a_space_beside_a_delimiter_is_padding(first, read):
    template = "03/04/2026 " + first + first.strip()[-1].join(["1", "-84", "{snr}", "7"])
    assert read(lines(template), column=4).snr_db.tolist() == SNR_DB


def test_a_short_first_row_is_no_title(read):
    text = lines("{n} {snr} 14.1 alpha grid 7 8").replace(" grid", "", 1)
    assert read(text, column=2).snr_db.tolist() == SNR_DB


def test_a_padded_title_is_no_short_row(read):
    assert read(lines("rx,{n},{snr}", "Roof survey,,\n"), column=3).snr_db.tolist() == SNR_DB


def test_a_blank_in_aligned_columns_is_a_missing_sample(read):
    trace = read("  n   snr  cqi\n  0  12.5    7\n  1          8\n  2   3.0    9\n")
    assert_array_equal(trace.snr_db, [12.5, np.nan, 3])


@pytest.mark.parametrize(
    "text",
    [
        lines("{n} {snr} 7", "n snr cqi\n").replace("0.5 7", "0.5 7 7"),
        lines("{n} {snr} 7 ok", "n snr cqi crc\n").replace("0.5 7", "0.5"),
        lines("{n}\t{snr}\t7\t8", "n\tsnr\ta\tb\n").replace("\t0.5\t7", "\t\t0.5\t"),
    ],
)
def test_an_uncertain_place_is_refused(text, read):
    with pytest.raises(InputError, match=r"line 5: .* fields"):
        read(text)


def test_no_gap_ever_moves_another_number_into_the_snr(read):
    rng, taken = random.Random(0), 0
    for _ in range(200):
        kinds = [rng.choice(["77", "word"]) for _ in range(rng.randint(2, 5))]
        kinds.insert(at := rng.randrange(len(kinds) + 1), None)
        rows = [[kind or str(snr) for kind in kinds] for snr in SNR_DB]
        rows[row := rng.randrange(10)][gap := rng.randrange(len(kinds))] = ""
        rows.insert(0, [f"c{chr(97 + n)}" if kind else "snr" for n, kind in enumerate(kinds)])
        width = rng.choice([0, 7])
        text = "".join(
            " ".join(x.rjust(width) for x in cells if x or width) + "\n" for cells in rows
        )
        try:
            found = read(text).snr_db
        except InputError:
            continue
        taken += 1
        assert found[~np.isnan(found)].tolist() == SNR_DB[:row] + SNR_DB[row + (gap == at) :], text
    assert taken > 100


@pytest.mark.parametrize(
    "template",
    [
        "Wed Mar  4 13:00:0{n} UTC 2026,{snr}",
        "Wed Mar  4 01:00:0{n} PM UTC 2026,{snr}",
        "Wed Mar  4 01:00:0{n}\u202fPM UTC 2026,{snr}",
        "Wed 04 Mar 2026 01:00:0{n} PM GMT,{snr}",
        "Wed  4 Mar 16:00:0{n} +03 2026,{snr}",
        "Wed, 04 Mar 2026 08:00:0{n} -0500,{snr}",
        "Wed Mar  4 13:00:0{n} 2026,{snr}",
        "Wed Mar  4 13:00:0{n} UTC 2026 {snr}",
        "Wed Mar  4 13:00:0{n} UTC 2026\t{snr}",
    ],
)
def test_the_forms_of_date(template, read):
    trace = read(lines(template, f"time{template[-6]}snr\n"), index="time")
    start = datetime(2026, 3, 4, 13, tzinfo=UTC).timestamp()
    assert (trace.snr_db.tolist(), trace.warnings) == (SNR_DB, ())
    assert (trace.index - start).tolist() == list(range(10))


def test_dates_without_a_header_and_across_summer_time(read):
    text = "Sun Mar 29 01:59:59 CET 2026,4\nSun Mar 29 03:00:00 CEST 2026,5\n"
    trace = read(text, column=2, index=1)
    assert (trace.snr_db.tolist(), np.diff(trace.index).tolist()) == ([4, 5], [1])
