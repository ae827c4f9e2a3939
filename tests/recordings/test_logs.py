"""Lines that label their values, among other text."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from recordings.samples import SNR_DB, lines

from carq_rt.cli.trace_options import TraceOptions
from carq_rt.errors import InputError
from carq_rt.files.tables import byte_source

LOGS = {
    "unit": lines("[PHY] frame {n} decoded, SNR {snr} dB\nidle", "Measuring SNR now\n"),
    "equals": lines("2024-05-01T10:00:0{n}.25 [PHY] [I] PUSCH: rnti=0x4601 snr={snr}dB crc=OK"),
    "colon": lines("I (1{n}) radio: RSSI: -70 dBm, SINR: {snr}"),
    "sentence": lines("Packet {n} arrived. The SNR is {snr}."),
    "unit in the label": lines("rx {n} SNR (dB): {snr}\n---"),
    "JSON after a prefix": lines('INFO uplink {{"fcnt": {n}, "loRaSNR": {snr}, "ok": true}}'),
    "Python's repr": lines("got Packet(seq={n}, snr={snr})"),
    "GNU Radio's print": lines("((snr . {snr}) (freq . 5.89e+09))"),
    "spelled out": lines("Signal to noise ratio: {snr} dB"),
    "colours": lines("\x1b[32mINFO\x1b[0m snr=\x1b[1m{snr}\x1b[0m"),
    "decimal commas": lines("Paket {n}: SNR {snr} dB").replace(".", ","),
    "Unicode minus": lines("rx SNR = {snr} dB").replace("-", "\N{MINUS SIGN}"),
    "beside a target": lines("ue 1 target SNR 20 dB, SNR {snr} dB"),
    "module named snr": lines("snr: snr={snr}"),
    "message column": lines('{n},"link up, snr={snr}"', "row,message\n"),
    "UTF-16": lines("rx snr={snr}\r").encode("utf-16"),
    "late start": "booting, please wait\n" * 3000 + lines("rx snr={snr}"),
    "log levels": lines("INFO rx snr={snr}").replace("INFO", "WARN", 2),
}


@pytest.mark.parametrize("form", LOGS)
def test_same_values(form, read):
    trace = read(LOGS[form], "a.log")
    assert (trace.format, trace.snr_db.tolist(), trace.warnings) == ("log", SNR_DB, ())


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lines("{snr},alarm at snr=3", "snr,note\n"), {}),
        (lines("{snr},was snr 3", "gain,note\n"), {"column": "gain"}),
        (lines("{n},{snr}", "# snr=10\n# sinr=12\n# snr=3\nn,snr\n"), {}),
        (lines("10:00:0{n} SNR {snr} dB"), {"column": 3}),
    ],
)
def test_a_table_that_mentions_an_snr_stays_a_table(text, options, read):
    trace = read(text, **options)
    assert (trace.format[:4], trace.snr_db.tolist()) == ("text", SNR_DB)


def test_the_label_is_chosen_by_column(read):
    text = lines("ue 1 DL SNR 30 dB UL SNR {snr} dB mer={n}")
    with pytest.raises(InputError, match="`DL SNR`, `UL SNR`; choose with"):
        read(text)
    assert read(text, column="ul snr").snr_db.tolist() == SNR_DB
    assert read(lines("lock mer={snr}"), column="MER").snr_db.tolist() == SNR_DB
    with pytest.raises(InputError, match="`SNR`, `snr #2`"):
        read(lines("ant A SNR 30 ant B SNR {snr}"))


@pytest.mark.parametrize(
    ("template", "column"),
    [
        ("Quality: UL SNR={snr}dB, DL SNR=30dB", "UL SNR"),
        ("Quality: PUSCH SNR {snr} PUCCH SNR 30", "pusch_snr"),
        ("antenna A SNR 30 antenna B SNR {snr}", "antenna B SNR"),
        ("reply SNR:{{'1': 30, '2': {snr}}}", "SNR.2"),
        ("reply snr = {{7: {snr}, 8: 30}}", "snr.7"),
        ('INFO {{"sinr": {{"ue1": 30, "ue2": {snr}}}}}', "sinr.ue2"),
        ("rx {n} snr=[30, {snr}]", "snr[1]"),
        ("rx {n} snr: [ {snr} 30. ]", "snr[0]"),
        ("DL SNR:{{'1': 30}} UL SNR:{{'1': {snr}}}", "UL SNR.1"),
    ],
)
def test_one_of_several_values_in_a_line(template, column, read):
    trace = read(lines(template), column=column)
    assert (trace.format, trace.snr_db.tolist()) == ("log", SNR_DB)


def test_a_qualifier_may_be_the_value_of_the_label_before_it(read):
    text = lines("dir: UL snr: {snr}\ndir: DL snr: 30")
    assert read(text, where="dir=UL").snr_db.tolist() == SNR_DB


def test_a_dictionary_with_a_key_for_the_snr_keeps_that_label(read):
    assert read(lines("rx signal: {{'snr': {snr}, 'ue': 3}}")).snr_db.tolist() == SNR_DB


def test_a_power_and_its_noise_on_one_line(read):
    text = lines("wlan0  Quality=60/70  Signal level=-8{n} dBm  Noise level=-90 dBm")
    assert read(text, minus="noise level").snr_db.tolist() == list(range(10, 0, -1))


def test_lines_are_chosen_by_label_kind_or_text(read):
    text = lines("[PHY] PUSCH: rnti=17 snr={snr}\n[PHY] PUCCH: rnti=17 snr=-9")
    assert "`--where 'line_kind=PHY PUSCH'`" in read(text).warnings[0]
    for where in ("line_kind=PHY PUSCH", "pusch"):
        trace = read(text, where=where)
        assert (trace.snr_db.tolist(), trace.warnings) == (SNR_DB, ())
    assert "`DL`, `UL`" in read(lines("DL 10:00:0{n} snr={snr}\nUL 10:00:0{n} snr=-9")).warnings[0]
    users = lines("UE 00aa: SNR {snr} dB\nUE 4e01: SNR -9 dB")
    assert "`--where UE=00aa`" in read(users).warnings[0]
    assert read(users, where="ue=00AA").snr_db.tolist() == SNR_DB
    with pytest.raises(InputError, match="no row where the line has `pdsch`"):
        read(text, where="pdsch")


def test_a_label_on_earlier_lines_holds_until_it_recurs(read):
    text = lines("Station 1\n  signal: -70 dBm\nStation 2\n  noise: -90 dBm\n  signal: -8{n} dBm")
    trace = read(text, minus="noise", where="station=2")
    assert trace.snr_db.tolist() == list(range(10, 0, -1))


@pytest.mark.parametrize(
    "stamp",
    ["2024-05-01 10:00:0{n}.5", "Mar  4 10:00:0{n} host", "[   1{n}.000000]", "t0 170000000{n}"],
)
def test_time_stamps_become_a_column(stamp, read):
    trace = read(lines(stamp + " rx snr={snr}"), index="time")
    assert (np.diff(trace.index).tolist(), trace.warnings) == ([1] * 9, ())


def test_two_links_on_different_lines(write):
    path = write(lines("seq={n} DL SNR {snr}\nseq={n} UL SNR {n}"))
    recording, _ = TraceOptions(column="DL SNR", rd_column="UL SNR").load(str(path))
    assert (recording.sd_db.tolist(), recording.rd_db.tolist()) == (SNR_DB, list(range(10)))


def test_markers_bad_values_and_a_cut_line(read):
    assert_array_equal(
        read("rx SNR 4\nrx SNR nan\nrx SNR=n/a\nrx SNR 6\n").snr_db, [4, np.nan, np.nan, 6]
    )
    for value in ("low", "3/4", "[1", "1,2,3"):
        with pytest.raises(InputError, match=r"line 3: .* in column `snr` is not a number"):
            read(f"rx snr=4\nrx snr=5\nrx snr={value}\n")
    trace = read(lines("rx SNR {snr} dB") + "rx SNR 1")
    assert (trace.snr_db.tolist(), trace.warnings) == (
        SNR_DB,
        ("line 11: left out because it is cut short",),
    )


def test_a_log_of_many_blocks(read, monkeypatch):
    monkeypatch.setattr(byte_source, "BLOCK_BYTES", 4096)
    trace = read(lines("rx snr={snr}") * 100 + "idle\n" * 3000 + lines("rx snr={snr}"))
    assert trace.snr_db.tolist() == SNR_DB * 101
    assert "1,010 of 4,010 lines" in trace.column


def test_a_very_long_line_is_refused_rather_than_read_in_part(read):
    with pytest.raises(InputError, match=r"line 11 .* over 4,096 characters"):
        read(lines("rx snr={snr}") + "x " * 2045 + "snr=12345\n")


@pytest.mark.parametrize(
    "piece",
    [
        "a",
        "a ",
        "a=",
        "snr ",
        "1,",
        "1.",
        "[1 ",
        "Mar ",
        "a:\t",
        "\x1b[",
        "a={",
        "rssi=[",
        "rssi={1:1} ",
    ],
)
def test_repetitive_lines_take_no_long_search(piece, read):
    line = (piece * 4000)[:4000] + " snr=5\n"
    assert read(line * 3, format="log", column="snr").count == 3
