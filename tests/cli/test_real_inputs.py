"""Files in the forms that real tools write. The answers are those that came with the files."""

import json
import os
import re
import shlex

import pytest
from helpers import ROOT, run_cli
from typer.testing import CliRunner

from carq_rt.cli.main import build_app
from carq_rt.errors import InputError

INPUTS = ROOT / "tests" / "inputs"
pytestmark = pytest.mark.usefixtures("either_parser")


def report(command, arguments):
    name, *options = shlex.split(arguments)
    words = [*command.split(), str(INPUTS / name), *options, "--json"]
    result = CliRunner().invoke(build_app(command.split()[:1]), words, catch_exceptions=False)
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("arguments", "expected", "warning"),
    [
        ("list_cell.csv --column 4 --minus 6", {"count": 6, "min_db": 19, "max_db": 22}, None),
        ("zero_dbm.csv --noise-dbm -100", {"count": 400}, "--missing 0"),
        ("zero_dbm.csv --noise-dbm -100 --missing 0", {"count": 399, "mean_db": 21.52}, None),
        ("sentinel_125.csv", {"count": 200}, "--missing -125"),
        ("sentinel_125.csv --missing -125", {"count": 196}, None),
        ("blocks.csv --column 2 --noise-dbm -100", {"count": 160}, "blocks of 9"),
        ("blocks.csv --column 2 --noise-dbm -100 --where row%9=1", {"count": 20}, None),
        ("ns3_leading_tab.txt", {"count": 8, "min_db": 12, "max_db": 15.5}, None),
        ("late_field_missing.txt --column 3", {"count": 8, "min_db": -20, "max_db": -13}, "line 6"),
        ("oai_style.log", {"count": 6, "min_db": 14, "max_db": 16.5}, None),
        ("date_command.csv --align Time", {"slots": 8}, None),
        ("space_before_comma.csv --column 5", {"count": 30, "mean_db": 7.84}, None),
        ("trailing_message.txt --column 5", {"count": 30, "mean_db": -9.56}, "line 23"),
        ("block_size_no_link.log", {"count": 240, "mean_db": 12.66}, None),
        ("qualifier_after_title.log --column 'PUCCH SNR'", {"count": 12, "mean_db": 26.74}, None),
        ("dict_after_label.log --column SNR.1", {"count": 20, "mean_db": 10.90}, None),
    ],
)
def test_recordings(arguments, expected, warning):
    facts = report("trace info", arguments)
    assert {key: facts[key] for key in expected} == pytest.approx(expected, abs=0.005)
    assert warning in facts["warnings"][-1] if warning else facts["warnings"] == []


@pytest.mark.parametrize(
    ("command", "arguments", "message"),
    [
        ("trace info", "switch_named_sd.csv", r"2  RSNR\(dB\) +9, 7, 13 +6 to 13\n +3  TSNR"),
        (
            "trace info",
            "hex_id_column.csv",
            r"--column POSITION(.|\n)*3 +-73, -73, -73 +-75 to -65",
        ),
        ("trace info", "two_tables.csv", "3 columns from line 7 on"),
        ("trace info", "prose_log.txt", "no SNR was found"),
        ("trace info", "dict_after_label.log", "`SNR.1`, `SNR.2`; choose with --column"),
        ("trace info", "dict_after_label.log --column SNR", "did you mean `SNR.[12]`"),
        ("modes fit", "mode_label_mod.log --rate 1", "1 rate for 2 modes"),
        ("modes fit", "curve.xml --rate 1", "XML, which is not read"),
        ("modes fit", "per_against_dbm.csv --rate 1 --column snr=rssi_dbm", "--noise-dbm"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(command, arguments, message):
    with pytest.raises(InputError, match=message):
        report(command, arguments)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("bssid_links.csv --column Power --noise-dbm -95", "column `BSSID`"),
        ("unnamed_links.csv --column 3 --noise-dbm -95", "column 2"),
        ("sender_fr.log", "column `fr`"),
        ("offset_value_advice.json --column rsrp --noise-dbm -120", "--missing 0"),
        ("zero_dbm.csv --noise-dbm -100", "--missing 0"),
        ("sentinel_125.csv", "--missing -125"),
        ("blocks.csv --column 2 --noise-dbm -100", "blocks of 9"),
    ],
)
def test_advice_works_when_followed(arguments, named):
    before = report("trace info", arguments)
    warning = before["warnings"][-1]
    assert named in warning
    (advice,) = re.findall(r"(--(?:where|missing) [^`]+)`?$", warning)
    after = report("trace info", f"{arguments} {advice}")
    assert before["count"] / 10 < after["count"] < before["count"]
    assert warning not in after["warnings"]


def test_no_advice_is_given_where_none_would_work():
    assert report("trace info", "where_has_no_snr.tsv")["warnings"] == []
    assert report("trace info", "unlabelled_majority.log")["warnings"] == []
    warnings = report("trace info", "arrival_times.txt")["warnings"]
    assert ("a clock" in warnings[-1], "--unit" in str(warnings)) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "spans_db"),
    [
        ("frame_outcomes.csv --rate 1", [(4, 7.5)]),
        ("frame_outcomes.log --rate 1", [(4, 7.5)]),
        ("success_ratio_named.csv --rate 1", [(3, 4)]),
        ("per_against_dbm.csv --rate 1 --noise-dbm -110", [(5, 6)]),
        ("wide_per.csv --rate 1,2,3", [(2, 4), (6, 8), (9, 11)]),
        ("rare_snr_label.log --rate 2", [(12.8, 13.4)]),
        ("mode_label_mod.log --rate 1,4", [(3.6, 4.6), (11.6, 12.6)]),
        ("percent_labelled.log --rate 1", [(0.95, 1.05)]),
        (
            "two_comment_headers.tsv --noise-dbm -95 --rate 1,2,3",
            [(1.9, 2.1), (5.9, 6.1), (10.9, 11.1)],
        ),
    ],
)
def test_other_forms_of_error_rates(arguments, spans_db):
    for mode, (low, high) in zip(report("modes fit", arguments)["modes"], spans_db, strict=True):
        assert low < mode["required_snr_db"]["0.1"] < high


def test_a_computed_curve_is_given_no_absurd_count_of_packets():
    table = report("modes fit", "two_comment_headers.tsv --noise-dbm -95 --rate 1,2,3")
    assert "counts as 100 failures" in table["warnings"][1]


def test_what_was_taken_is_said():
    assert "`SNR` (6 of 20 lines" in report("trace info", "oai_style.log")["column"]
    assert "each 3000 ms" in report("trace info", "date_command.csv --align Time")["notes"][0]


@pytest.mark.parametrize(
    ("name", "low_db", "high_db"), [("one_mode_no_rate.txt", 1.2, 1.4), ("bler_table.json", 1, 2)]
)
def test_tables_without_rates(name, low_db, high_db):
    with pytest.raises(InputError, match="--rate"):
        report("modes fit", name)
    (mode,) = report("modes fit", f"{name} --rate 1.5")["modes"]
    assert mode["rate"] == 1.5
    assert low_db < mode["required_snr_db"]["0.1"] < high_db


def test_two_files_are_two_modes():
    arguments = f"one_mode_no_rate.txt {INPUTS / 'bler_table.json'} --rate 1,2"
    modes = report("modes fit", arguments)["modes"]
    assert [(mode["name"], mode["rate"]) for mode in modes] == [("one_mode_no_rate", 1), ("3", 2)]


def test_curves_for_two_block_lengths():
    assert "column `cbs` separates" in report("modes fit", "pooled_lengths.csv")["warnings"][-1]
    short, long = (report("modes fit", f"pooled_lengths.csv --where cbs={n}") for n in (100, 2000))
    assert (short["warnings"], short["packet_bits"], long["packet_bits"]) == ([], 100, 2000)
    needs = [table["modes"][0]["required_snr_db"]["0.1"] for table in (short, long)]
    assert needs[1] - needs[0] == pytest.approx(3, abs=0.05)


def test_json_is_valid_in_an_ascii_locale():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = run_cli("modes", "fit", INPUTS / "accent_mode.csv", "--json", env=environment)
    assert json.loads(done.stdout)["modes"][0]["name"] == "d\u00e9bit bas"


def test_json_is_valid_in_a_legacy_code_page(write):
    name = "snr \u6e2c\u5b9a \U0001f4e1 \u00e9"
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = run_cli("trace", "info", write(f"{name},n\n4,1\n5,2\n"), "--json", env=environment)
    assert json.loads(done.stdout)["column"] == f"column `{name}`"
