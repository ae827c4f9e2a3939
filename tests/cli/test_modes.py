import json
import math
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import carq_rt
from carq_rt.cli.main import build_app

# The counts of hiperlan2's modes 2 and 5 that 2000 packets would give on average.
SAMPLE = Path(__file__).parents[1] / "formats" / "measurements.csv"


@pytest.fixture(autouse=True)
def _sample_at_hand(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLE, "lab.csv")


def modes(arguments):
    result = CliRunner().invoke(build_app(), ["modes", *arguments.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def test_list_names_the_tables():
    tables = json.loads(modes("list --json").stdout)["tables"]
    sizes = [(table["name"], len(table["modes"])) for table in tables]
    assert sizes == [
        *(("hiperlan2", 6), ("80211a", 8), ("80211n", 8), ("80211ac", 10), ("80211ax", 12)),
        *(("nr-64qam", 29), ("nr-256qam", 28), ("dvb-s2", 28)),
    ]
    assert "80211a" in modes("list").stdout


def test_show_gives_the_snr_each_mode_needs():
    expected = 10 * math.log10(math.log(274.7229 / 0.01) / 7.9932)
    first = json.loads(modes("show hiperlan2 --json").stdout)["modes"][0]
    assert first["required_snr_db"]["0.01"] == pytest.approx(expected)
    assert f"{expected:.2f}" in modes("show hiperlan2").stdout


def test_show_saves_a_rescaled_table():
    modes("show hiperlan2 --packet-bits 2160 -o long.toml")
    table = carq_rt.load_modes("long.toml")
    assert table.packet_bits == 2160
    short = 274.7229 * math.exp(-7.9932)
    assert table.modes[0].error_rate(0) == pytest.approx(1 - (1 - short) ** 2, rel=0.02)


def test_fit_saves_and_draws_a_table_that_plans():
    pytest.importorskip("matplotlib")
    report = modes("fit lab.csv -o lab.toml --plot lab.svg --packet-bits 800").stdout
    assert "carq-rt plan --modes lab.toml" in report
    assert "2: 16-QAM 3/4" in Path("lab.svg").read_text()
    table = carq_rt.load_modes("lab.toml")
    assert table.packet_bits == 800
    assert [mode.g for mode in table.modes] == pytest.approx([3.4998, 0.3756], rel=0.01)
    assert carq_rt.make_plan(carq_rt.Scenario(modes=table)).predicted.plr <= 1e-3


def test_fit_marks_extrapolation_and_keeps_warnings_out_of_the_json():
    Path("few.csv").write_text("rate,x,sent,failed\n1,0,50,40\n1,1,50,20\n1,2,50,4\n2,9,50,50\n")
    assert "* extrapolated" in modes("fit few.csv --column snr=x").stdout
    result = modes("fit few.csv --column snr=x --json")
    report = json.loads(result.stdout)
    assert report["modes"][1]["required_snr_db"]["0.1"] is None
    assert "mode 2 (`rate 2`) lost every packet" in report["warnings"][0]
    assert report["warnings"][0] in result.stderr


@pytest.mark.parametrize("scheme", ["optimal", "paper", "paper-constant", "direct"])
def test_plans_pass_over_dead_and_outclassed_modes(scheme):
    slow = [f"slow,0.5,{snr},900,{failed}\n" for snr, failed in ((7, 800), (8, 200), (9, 10))]
    Path("lab.csv").write_text(SAMPLE.read_text() + "".join(slow) + "dead,6,30,900,900\n")
    assert "mode 1 (`slow`) is of no use" in modes("fit lab.csv -o lab.toml").stderr
    plan = carq_rt.make_plan(carq_rt.Scenario(modes=carq_rt.load_modes("lab.toml")), scheme=scheme)
    assert {segment.mode for segment in plan.source.segments} - {0} == {2, 3}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit lab.csv -o lab.csv", "also the input"),
        ("fit lab.csv --column snr", "ROLE=NAME"),
        ("fit lab.csv --column snrdb=3", "did you mean `snr`"),
        ("fit lab.csv --plot lab.gif -o lab.toml", "must end in .png"),
        ("fit lab.csv --packet-bits 0", "packet_bits"),
        ("show 80211g", "did you mean `80211a`"),
    ],
)
def test_bad_input_writes_nothing(arguments, message):
    with pytest.raises(carq_rt.InputError, match=message):
        modes(arguments)
    assert [path.read_text() for path in Path().iterdir()] == [SAMPLE.read_text()]
