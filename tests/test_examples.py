"""The examples and the manual's code blocks, run as a user would. GNU Radio's are in gnuradio/."""

import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, awkward_snrs, cli_json, plan_for
from manual import code_blocks, code_of
from steering import Script, steer

import carq_rt

EXAMPLES = ROOT / "examples"


def run(*command, cwd):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_frame_loop_finds_the_receiver_loss(tmp_path):
    printed = run(sys.executable, EXAMPLES / "frame_loop.py", cwd=tmp_path)
    assert float(printed.split()[-2]) == pytest.approx(-2, abs=0.5)


@pytest.mark.slow
def test_the_scheduler_gets_more_from_a_bank_than_from_an_outer_loop(tmp_path):
    _, ours, theirs = run(sys.executable, EXAMPLES / "scheduler.py", cwd=tmp_path).splitlines()
    assert float(ours.split()[1]) > float(theirs.split()[1])


@pytest.mark.slow
def test_dask_sweep_gives_the_local_results(tmp_path):
    printed = run(sys.executable, EXAMPLES / "dask_sweep.py", cwd=tmp_path)
    local = carq_rt.compare(schemes=["optimal", "paper"], values=[5, 10, 15], slots=200_000)
    assert [line.split()[-1] for line in printed.splitlines()] == [
        f"{point.result.goodput:.2f}" for point in local
    ]


@pytest.mark.slow
@pytest.mark.network
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_video_streams_through_the_link(tmp_path):
    printed = run(EXAMPLES / "stream_video.sh", "out.mkv", "3", cwd=tmp_path)
    assert re.search(r"Datagrams: [\d,]+ offered, [1-9][\d,]+ delivered", printed)
    count = "ffprobe -v quiet -count_frames -show_entries stream=nb_read_frames -of csv=p=0 out.mkv"
    assert int(run(*count.split(), cwd=tmp_path).split(",")[0]) > 50


@pytest.mark.slow
def test_corridor_scenario_holds_its_target_through_the_steps():
    result = cli_json("simulate", "--scenario", EXAMPLES / "corridor.toml")
    assert result["plr"] <= 1.15e-2
    assert result["goodput"] < result["predicted"]["goodput"]


@pytest.fixture(scope="module")
def extension(tmp_path_factory):
    folder = shutil.copytree(EXAMPLES / "cython_extension", tmp_path_factory.mktemp("ext") / "x")
    run(sys.executable, "setup.py", "-q", "build_ext", "--inplace", cwd=folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        import frames

        return frames


@pytest.mark.slow
def test_downstream_extension_takes_each_subcarriers_snr(extension):
    source = carq_rt.Controller(plan_for("paper"), "source")
    snr_db = np.linspace(3, 20, 52)
    expected = source.decide(carq_rt.effective_snr_db(snr_db))
    assert extension.decide_wideband(source, snr_db) == expected


@pytest.mark.parametrize("scheme", ["optimal", "paper"])
@pytest.mark.slow
def test_downstream_extension_agrees_with_decide(extension, scheme):
    snr_db = awkward_snrs(plan_for(scheme), "source", 1_000_000)
    controller = carq_rt.Controller(plan_for(scheme), "source")
    expected = np.array([controller.decide(value) for value in snr_db.tolist()]).T
    np.testing.assert_array_equal(extension.decide_all(controller, snr_db), expected)


@pytest.mark.slow
def test_downstream_feedback_agrees_with_feedback(extension):
    rng = np.random.default_rng(0)
    snr_db, failed = rng.uniform(-5, 30, 20_000), 8 * rng.binomial(1, 0.1, 20_000).astype("l")
    native, python = (carq_rt.Controller(plan_for(), "source") for _ in range(2))
    expected = []
    for value, count in zip(snr_db, failed, strict=True):
        expected.append(python.decide(value))
        if expected[-1][0]:
            python.feedback(8, count)
    np.testing.assert_array_equal(
        extension.decide_all(native, snr_db, failed), np.array(expected).T
    )
    assert pickle.dumps(native.explain()) == pickle.dumps(python.explain())
    # Whole frames fail at any margin, which is interference.
    assert native.explain().interference == pytest.approx(0.1, abs=0.04)
    with pytest.raises(ValueError, match="between 0 and 8"):
        extension.decide_all(native, snr_db, failed + 9)


@pytest.mark.slow
def test_downstream_steering_agrees_with_python(tmp_path, monkeypatch):
    shutil.copy(ROOT / "tests/steering_calls.pyx", tmp_path)
    setup = (EXAMPLES / "cython_extension/setup.py").read_text()
    (tmp_path / "setup.py").write_text(setup.replace("frames.pyx", "steering_calls.pyx"))
    run(sys.executable, "setup.py", "-q", "build_ext", "--inplace", cwd=tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    from steering_calls import answer

    native, python = (carq_rt.Controller(plan_for(), "source", closed_loop=True) for _ in range(2))
    steer(script := Script(python))
    answers = [answer(native, *call) for call in script.calls]
    np.testing.assert_array_equal(np.concatenate(answers), np.concatenate(script.answers))
    assert native.save_state() == python.save_state()


@pytest.mark.parametrize("page", ["README.md", "docs/embedding.md", "docs/closed-loop.md"])
@pytest.mark.slow
def test_code_blocks_run(page, tmp_path):
    code = code_of(page)
    assert code.program
    run("bash", "-euo", "pipefail", "-c", code.script, cwd=tmp_path)
    run(sys.executable, "-c", code.program, cwd=tmp_path)


def test_a_pages_code_is_parted_from_its_set_up(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "```sh\ngit clone URL && cd x\n.venv/bin/pip install .\n.venv/bin/carq-rt \\\nrun\n```\n"
        "```text\nprinted\n```\n```python\nimport carq_rt\n```\n"
    )
    set_up = ["git clone URL && cd x", "pip install ."]
    assert code_of(page) == (set_up, "carq-rt  run", "import carq_rt\n")
    page.write_text("```bash\ncarq-rt run\n```\n")
    with pytest.raises(AssertionError, match="no test runs"):
        code_of(page)


def test_the_readmes_make_commands():
    commands = "\n".join(line.partition("#")[0] for line in code_of("README.md").set_up)
    targets = set(re.findall(r"\bmake +([a-z][\w-]*)", commands))
    known = re.findall(r"^\.PHONY:(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert {"demo", "test"} <= targets <= set(" ".join(known).split())
    if Path(sys.prefix) != ROOT / ".venv":
        pytest.skip("these tests were not started by make, which would now build a second copy")
    # The build is in use, so make is told to take it as it is.
    assert "delivered" in run("make", "--old-file=.venv/.built", "demo", cwd=ROOT)
    assert "-m pytest" in run("make", "--dry-run", "test", cwd=ROOT)


def test_scenario_files_in_the_manual_load(tmp_path):
    (tmp_path / "walk.csv").write_text("snr_db\n" + "12\n15\n9\n" * 10)
    found = code_blocks("docs/scenarios.md", "toml")
    assert found
    for code in found:
        (path := tmp_path / "scenario.toml").write_text(code)
        assert carq_rt.load_scenario(path) != carq_rt.Scenario()


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / (target or page.name)
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
                assert anchor in anchors, f"{page.name} links to {target}#{anchor}"
