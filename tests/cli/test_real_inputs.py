"""Files in the forms that real tools write. The answers are those that came with the files."""

import json
import os

import pytest
from helpers import ROOT, run_cli
from typer.testing import CliRunner

from carq_rt.cli.main import build_app
from carq_rt.errors import InputError

INPUTS = ROOT / "tests" / "inputs"


def report(command, arguments):
    name, *options = arguments.split()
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
    ],
)
def test_recordings(arguments, expected, warning):
    facts = report("trace info", arguments)
    assert {key: facts[key] for key in expected} == pytest.approx(expected, abs=0.005)
    assert warning in facts["warnings"][-1] if warning else facts["warnings"] == []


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
