"""The delimiter and the header line, given by the user or found by a column's name."""

import pytest
from helpers import cli_json
from recordings.samples import FILES, SNR_DB, lines

import carq_rt
from carq_rt.errors import InputError

TWO_HEADERS = lines("{n}:{snr}:7", "survey\n# n:gain:ue\n# 0:1:2\n")
OPTIONS = ["--delimiter", ":", "--header-line", "2"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lines("{n}:{snr}", "n:snr\n"), {"delimiter": ":"}),
        (lines("dev 17 ,1,{snr},3"), {"delimiter": ",", "column": 3}),
        (lines("1 2 3\t{snr}"), {"delimiter": "tab", "column": 2}),
        (lines("1,2,3 {snr}"), {"delimiter": "space", "column": 2}),
        (lines("{n}|{snr}", "sep=;\nn|snr\n"), {"delimiter": "|"}),
        (lines("{n},{snr}", "n,gain\nslot,snr\n").replace("slot,", "#slot,"), {"header_line": 2}),
        (lines("{n},{snr}", "snr,3\n\n10,20\n"), {"header_line": 3, "column": "20"}),
        (lines("{n} {snr}", "% n,gain\n% snr,x\n"), {"header_line": 1, "column": "gain"}),
        (lines("{n},{snr}", "n,gain\ns,dB\n"), {"header_line": 1, "column": "gain"}),
        (lines("{snr},{n}", "# n,snr\n"), {"header_line": 0, "column": 1}),
        (lines("{n},{snr}", "1,2\n" * 500 + "n,snr\n"), {"header_line": 501}),
        (TWO_HEADERS, {"delimiter": ":", "header_line": 2, "column": "gain"}),
        (lines("{snr},1,2", "# speed,a,b\n# gain,0,1\n"), {"column": "gain"}),
        (lines("{snr},1,2", "RSSI,0,1\n"), {"noise_dbm": 0}),
    ],
)
def test_same_values(text, options, read):
    assert read(text, **options).snr_db.tolist() == SNR_DB


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delimiter": ",,"}, "one mark"),
        ({"delimiter": ""}, "one mark"),
        ({"delimiter": "."}, "not part of a number"),
        ({"header_line": 12}, "no rows of numbers with the --delimiter or --header-line given"),
        ({"header_line": -1}, "whole number from 0"),
        ({"header_line": 2}, "that line is blank"),
        ({"header_line": 99}, "not in the file"),
        ({"header_line": 1, "format": "log"}, "only for delimited text"),
        ({"column": 3}, "read as text separated by commas. If that is wrong, give --delimiter"),
    ],
)
def test_what_cannot_hold_is_refused(options, message, read):
    with pytest.raises(InputError, match=message):
        read(lines("{n},{snr}", "n,snr\n\n"), **options)


def test_a_binary_file_has_no_delimiter(read):
    with pytest.raises(InputError, match="read as `numpy`"):
        read(FILES["vector.npy"], delimiter=",")


def test_trace_info_takes_them(write):
    facts = cli_json("trace", "info", write(TWO_HEADERS), "--column", "gain", *OPTIONS)
    assert (facts["count"], facts["max_db"]) == (10, max(SNR_DB))


def test_modes_fit_takes_them(write):
    path = write("lab\nsnr:sent:failed\n0:1000:900\n1:1000:500\n2:1000:100\n3:1000:10\n")
    (mode,) = cli_json("modes", "fit", path, "--rate", "1", *OPTIONS)["modes"]
    assert mode["required_snr_db"]["0.1"] == pytest.approx(2, abs=0.1)


def test_replay_takes_them(write):
    path = write(lines("{n}:{snr}", "snr:3\nslot:snr\n"))
    assert carq_rt.replay(path, scheme="direct", delimiter=":", header_line=2).slots == 10


def test_a_scenario_takes_them(write):
    write(TWO_HEADERS, "walk.txt")
    entry = 'law = "recorded"\nfile = "walk.txt"\ncolumn = "gain"\ndelimiter = ":"\nheader_line = 2'
    scenario = carq_rt.load_scenario(write(f"[fading]\n{entry}\n", "walk.toml"))
    assert scenario.fading.stretches_db == (tuple(SNR_DB),)
