from pathlib import Path

import pytest
from typer.testing import CliRunner

import carq_rt
from carq_rt.cli.main import build_app


@pytest.fixture(autouse=True)
def _saved_plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    carq_rt.make_plan(scheme="direct").save("plan.json")


def export(arguments):
    return CliRunner().invoke(build_app(), ["export", *arguments.split()], catch_exceptions=False)


def test_the_format_follows_the_option_or_else_the_file_name():
    assert "up_source_decide(snr_db)" in export("plan.json -o up.h --prefix up").stdout
    assert "#ifndef UP_PLAN_H" in Path("up.h").read_text()
    export("--format csv plan.json -o table.h")
    assert Path("table.h").read_text().startswith("node,from_db,to_db,mode,")


def test_without_a_file_only_the_table_is_printed():
    export("plan.json -o table.csv")
    assert export("--format csv plan.json").stdout == Path("table.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan.json -o out.txt", "give --format"),
        ("plan.json --format cvs", "did you mean `csv`"),
        ("plan.json --format csv --prefix up", "leave it out"),
        ("plan.json --format c -o ./plan.json", "also the input"),
        ("absent.json -o out.h", "cannot read absent.json"),
    ],
)
def test_bad_input_writes_nothing(arguments, message):
    before = Path("plan.json").read_bytes()
    with pytest.raises(carq_rt.InputError, match=message):
        export(arguments)
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_a_binary_plan_goes_to_a_file_or_a_pipe():
    assert "carq_open" in export("plan.json -o plan.bin").stdout
    assert Path("plan.bin").read_bytes().startswith(b"CARQPLAN")
    assert export("plan.json --format bin").stdout_bytes == Path("plan.bin").read_bytes()
