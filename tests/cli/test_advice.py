"""Every option that a warning or an error spells out is run, and must end that message."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from recordings.samples import FILES, lines
from typer.testing import CliRunner

from carq_rt.cli.main import build_app
from carq_rt.errors import InputError

RAYLEIGH = 10 * np.random.default_rng(1).exponential(size=400)
STEADY = np.random.default_rng(2).normal(10, 1, 400).round(2)
TURNS = STEADY + 15 * (np.arange(400) % 2)
MADE = {
    "linear.txt": lines("{snr:.3f}", "snr\n", enumerate(RAYLEIGH)),
    "in_db.txt": lines("{snr}", "snr_linear\n"),
    "cqi.txt": lines("{snr}", "cqi\n"),
    "level.log": lines("level {snr}"),
    "holes.csv": "packet seq,snr\n1,5\n2,6\n5,7\n",
    "restart.csv": lines("{n},{snr}", "seq,snr\n") + lines("{n},{snr}"),
    "turns.txt": lines("{snr}", "snr\n", enumerate(TURNS)),
    "peaks.txt": lines("{snr}", "snr\n", enumerate([*STEADY, 30, 38, 46])),
    "lists.jsonl": '{"snr": [1, 11]}\n{"snr": [2, 12]}\n',
    "kinds.log": lines("[PHY] PUSCH: snr={snr}\n[PHY] PUCCH: snr=-9"),
    "alone.sigmf-data": FILES["sink.bin"],
    "flags.csv": "snr,result\n" + "".join(f"{n % 3},{n % 2}\n" for n in range(12)),
}
ADVICE = re.compile(r"`(--[a-z-]+ [^`]+)`|(--missing -?[\d.]+)$")


@pytest.fixture(autouse=True)
def _files_at_hand(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests" / "inputs", tmp_path / "inputs"))
    for name, content in MADE.items():
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def messages(command):
    """The command's warnings, or its error."""
    words = [*shlex.split(command), "--json"]
    try:
        result = CliRunner().invoke(build_app(words[:1]), words, catch_exceptions=False)
    except InputError as error:
        return [f"error: {error}"]
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["warnings"]


@pytest.mark.parametrize(
    ("command", "sign"),
    [
        ("trace info linear.txt", "look linear"),
        ("trace info in_db.txt", "not linear"),
        ("trace info cqi.txt", "no name says"),
        ("trace info level.log", "no name says"),
        ("trace info holes.csv", "skips numbers"),
        ("trace info restart.csv --align seq", "runs backwards"),
        ("trace info turns.txt", "interleaved"),
        ("trace info peaks.txt", "the mean is"),
        ("trace info sentinel_125.csv", "stands out"),
        ("trace info lists.jsonl", "several lists"),
        ("trace info kinds.log", "several links"),
        ("trace info alone.sigmf-data", "beside it"),
        ("modes fit flags.csv --rate 1", "was taken to mean"),
        ("modes fit pooled_lengths.csv", "separates them"),
    ],
)
def test_advice_ends_the_message_that_gave_it(command, sign):
    if "sigmf" in command:
        pytest.importorskip("sigmf")
    (message,) = [text for text in messages(command) if sign in text]
    options = ["".join(found) for found in ADVICE.findall(message)]
    assert options
    for option in options:
        assert not [x for x in messages(f"{command} {option}") if sign in x or "error: " in x]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "inputs").iterdir()), ids=lambda x: x.name
)
@pytest.mark.parametrize("options", ["", "--column 2", "--column 3 --noise-dbm -95"])
def test_no_warning_on_a_sample_file_leads_to_an_error(path, options):
    command = f"trace info {path.name} {options}"
    warnings = [text for text in messages(command) if not text.startswith("error: ")]
    for option in ("".join(found) for text in warnings for found in ADVICE.findall(text)):
        assert not "".join(messages(f"{command} {option}")).startswith("error: ")


def test_a_cycle_among_filtered_rows_is_not_offered_as_one_of_the_files_rows():
    rows = (f"a,{snr}\nb,0\n" for snr in TURNS)
    Path("mixed.csv").write_text("site,snr\n" + "".join(rows))
    (warning,) = messages("trace info mixed.csv --where site=a")
    assert "2 interleaved links" in warning
    assert "--where" not in warning


def test_a_column_of_zeros_is_pointed_out_but_not_offered_to_missing():
    Path("zeros.txt").write_text("snr\n" + "0\n" * 20)
    (warning,) = messages("trace info zeros.txt")
    assert ("20 of 20 values" in warning, "--missing" in warning) == (True, False)
