"""A real flight recording goes through `audit` and `modes fit` with no option but the rates."""

import json

import pytest
from helpers import run_cli
from judge.links import Link
from judge.play import play
from judge.scores import ours

from carq_rt import load_modes


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    link, path = (
        Link(mean_db=14, doppler=0.01, noise_db=0.5),
        tmp_path_factory.mktemp("run") / "f.csv",
    )
    source = ours(link)
    source.record(6000)
    run = play(link, source, 6000)
    source.save_frames(path)
    return path, run.bits[run.modes > 0].mean()


def test_audit_finds_the_recorded_goodput_and_little_to_gain(recording):
    path, goodput = recording
    found = json.loads(run_cli("audit", path, "--modes", "hiperlan2", "--json").stdout)
    assert found["logged_goodput"] == pytest.approx(goodput)
    assert abs(found["gain"]) < 0.1


def test_modes_fit_reads_it(recording, tmp_path):
    run_cli("modes", "fit", recording[0], "--rate", "hiperlan2", "-o", tmp_path / "fit.toml")
    fitted, true = (load_modes(name).modes[-1] for name in (tmp_path / "fit.toml", "hiperlan2"))
    assert fitted.required_snr_db(0.1) == pytest.approx(true.required_snr_db(0.1), abs=1.5)
