import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from carq_rt.cli.main import build_app
from carq_rt.cli.trace_options import TraceOptions, describe
from carq_rt.files.tables import byte_source

PUBLISHED = Path(__file__).parents[3] / "shared" / "traces"


def info(*arguments, stdin=None):
    command = ["trace", "info", *map(str, arguments)]
    result = CliRunner().invoke(build_app(), command, input=stdin, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **texts: [Path(name).write_text(text) for name, text in texts.items()]


def test_json_from_standard_input():
    facts = json.loads(info("-", "--json", "--missing", "-7", stdin="snr\n0\n-\n10\n-7\n").stdout)
    assert [facts[key] for key in ("count", "missing", "min_db", "max_db")] == [2, 2, 0, 10]
    assert facts["mean_db"] == pytest.approx(10 * math.log10(5.5))


def test_report_keeps_names_as_text_and_warnings_apart():
    result = info("-", "--column", "2", stdin="t,[bold]level\n0,-80\n1,-82\n2,-\n")
    assert "column `[bold]level`, in dB" in result.stdout
    assert "2 usable, 1 missing" in result.stdout
    assert "--noise-dbm" in result.stderr


def test_bad_input_exits_with_one_message(tmp_path):
    command = [sys.executable, "-m", "carq_rt", "trace", "info", str(tmp_path / "absent.csv")]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.count("\n") == 1
    assert "cannot read" in result.stderr


def links(path, **options):
    recording, _ = TraceOptions(**options).load(path)
    series = (recording.sd_db, recording.rd_db, recording.sr_db)
    return [None if values is None else values.tolist() for values in series]


def test_links_in_columns(files):
    files(a="x,y,z\n1,2,3\n4,5,6\n", b="sr_snr_db,sd_snr_db,rd_snr_db\n3,1,2\n6,4,5\n")
    assert links("a", column="x", rd_column="y", sr_column="3") == [[1, 4], [2, 5], [3, 6]]
    assert links("b") == [[1, 4], [2, 5], [3, 6]]
    assert links("b", column="rd_snr_db") == [[2, 5], None, None]


def test_a_link_logged_as_never_failing_is_no_recording(files):
    files(a="sd_snr_db,rd_snr_db,sr_snr_db\n1,2,inf\n4,5,inf\n")
    assert links("a") == [[1, 4], [2, 5], None]


def test_links_in_rows_of_standard_input():
    text = "seq,link,snr\n1,sd,1\n1,rd,11\n2,rd,12\n3,sd,3\n3,rd,13\n"
    result = info("-", "--where", "link=sd", "--rd-where", "link=rd", "--json", stdin=text)
    facts = json.loads(result.stdout)
    assert (facts["count"], facts["rd"]["count"], facts["slots"]) == (2, 3, 2)


def test_files_meet_on_a_sequence_column_if_they_share_its_numbers(files):
    files(a="seq,snr\n1,1\n3,3\n4,4\n", b="snr,seq\n12,2\n13,3\n14,4\n", c="seq,snr\n90,5\n91,6\n")
    assert links("a", sr="b") == [[3, 4], None, [13, 14]]
    assert links("a", sr="b", align="none") == [[1, 3, 4], None, [12, 13, 14]]
    assert links("a", rd="c") == [[1, 3], [5, 6], None]
    assert "did not align on `seq`" in info("a", "--rd", "c").stdout


def test_resampling_finds_the_time_column(files):
    files(a="time_ms,snr\n0,1\n10,2\n20,3\n")
    assert links("a", resample_ms=5)[0] == [1, 1, 2, 2, 3, 3]


def test_description(files):
    files(a="snr\n100\n-\n100\n")
    trace = TraceOptions(unit="linear").load("a")[1]["sd"]
    assert describe(trace) == "a, column `snr`, linear: 2 samples, 1 missing, mean 20.00 dB"


# Other people's recordings, kept outside the repository. The figures were computed independently.
@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("ucc5g_driving.csv", (1841, 627, 13.69, -12, 26)),
        ("srsue_metrics.csv", (12, 0, 1.63, -5.5, 4.9)),
        ("scope_enb_metrics.csv --missing 0", (1899, 1972, 13.52, 0.1, 24.33)),
        ("sigfox_packets.json --column rx.snr", (968, 22, 9.86, 5.16, 15.26)),
        ("roofnet_sd.csv --column signal --minus noise", (5571, 0, 6.38, -8, 16)),
        ("roofnet_sr.csv --column signal --minus noise", (5895, 0, 18.95, -8, 29)),
        ("immerse_rsrp_one_row.csv --noise-dbm -95", (8001, 0, 14.87, -4, 16)),
        ("ns3_DlRsrpSinrStats.txt --unit linear --where IMSI=1", (4446, 0, 10.28, -32.86, 19.79)),
    ],
)
@pytest.mark.parametrize("block_bytes", [byte_source.BLOCK_BYTES, 1 << 16])
@pytest.mark.usefixtures("either_parser")
def test_published_recordings(command, expected, block_bytes, monkeypatch):
    # In smaller blocks, these files take the path of large ones.
    monkeypatch.setattr(byte_source, "BLOCK_BYTES", block_bytes)
    name, *options = command.split()
    if not (PUBLISHED / name).is_file():
        pytest.skip(f"{name} is third-party data and not part of the repository")
    facts = json.loads(info(PUBLISHED / name, *options, "--json").stdout)
    found = [facts[key] for key in ("count", "missing", "mean_db", "min_db", "max_db")]
    assert found == pytest.approx(expected, abs=0.005)
