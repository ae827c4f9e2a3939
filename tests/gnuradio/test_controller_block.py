"""The Embedded Python block, in real flowgraphs under GNU Radio's Python."""

import ast
import json
import math
import shutil
import subprocess
import sysconfig
from pathlib import Path

import msgspec
import numpy as np
import pytest
from gnuradio_support import ask_gnuradio, code_blocks, needs_gnuradio, run_shell, system_python
from helpers import ROOT, handmade, plan_for, read_with_numpy

import carq_rt

pytestmark = needs_gnuradio

BLOCK = ROOT / "examples" / "controller_block.py"
INSTALL, MAKE_PLAN = code_blocks("docs/gnuradio.md", "sh")
SILENT = {"mode": 0, "power_db": -math.inf}

FLOWGRAPH = """
import json, time, pmt
from math import inf, nan
from controller_block import ControllerBlock
from gnuradio import blocks, gr

graph, block, store = gr.top_block(), ControllerBlock(*ARGUMENTS), blocks.message_debug()
graph.msg_connect(block, "out", store, "store")
replies = blocks.message_debug()
graph.msg_connect(block, "replies", replies, "store")
graph.start()

def post(*messages):
    for message in messages:
        if not isinstance(message, pmt.pmt_base):
            message = pmt.to_pmt(message)
        block.to_basic_block()._post(pmt.intern("in"), message)

def csi(snr_db, **more):
    return {"type": "csi", "snr_db": snr_db, **more}

def wait_for(count):
    while store.num_messages() < count:
        time.sleep(0.005)

STEPS
graph.stop()
graph.wait()
kept = [sink.get_message(n) for sink in (store, replies) for n in range(sink.num_messages())]
print(json.dumps(list(map(pmt.to_python, kept))))
"""


@pytest.fixture(
    scope="module", params=["quickest", pytest.param("documented", marks=pytest.mark.install)]
)
def python(request, tmp_path_factory):
    """GNU Radio's Python with only carq-rt and msgspec, or with all that the manual installs."""
    version, suffix = ask_gnuradio(
        "import sys, sysconfig\n"
        "result = sys.version_info[:2], sysconfig.get_config_var('EXT_SUFFIX')"
    )
    if version < [3, 11]:
        pytest.skip(f"carq-rt needs Python 3.11, and GNU Radio's is {version[0]}.{version[1]}")
    folder = tmp_path_factory.mktemp("gnuradio")
    if request.param == "quickest" and suffix == sysconfig.get_config_var("EXT_SUFFIX"):
        # The modules that are already compiled fit that Python too.
        options = "--system-site-packages", "--without-pip"
        subprocess.run([system_python(), "-m", "venv", *options, folder / "gr-env"], check=True)
        (site,) = folder.glob("gr-env/lib/*/site-packages")
        for package in (carq_rt, msgspec):
            (site / package.__name__).symlink_to(Path(package.__file__).parent)
    else:
        built = shutil.ignore_patterns("*.so", "__pycache__")
        for name in ("carq_rt", "src_cython"):
            shutil.copytree(ROOT / name, folder / name, ignore=built)
        for name in ("pyproject.toml", "setup.py", "_carq_rt_command.py", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, folder)
        run_shell(f"export CARQ_OPTIMISE='-O0 -g0'\n{INSTALL}", folder)
        # Planning needs SciPy, which must suit GNU Radio's NumPy. The log needs no PyArrow.
        (folder / "walk.csv").write_text("snr_db\n" + "12\n15\n9\n" * 10)
        run_shell("gr-env/bin/carq-rt replay walk.csv --log slots.csv", folder)
    return folder / "gr-env/bin/python"


def run(python, folder, *arguments):
    shutil.copy(BLOCK, folder)
    done = subprocess.run(
        [python, "-B", *arguments], cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr, done.stdout.splitlines()[-1]


def play(python, folder, steps, *arguments):
    """The decisions that come out after `steps` and then the replies, and all that was printed."""
    code = FLOWGRAPH.replace("ARGUMENTS", repr(arguments)).replace("STEPS", steps)
    log, last = run(python, folder, "-c", code)
    return json.loads(last), log


def decision_of(controller, snr_db, **options):
    mode, power_db = controller.decide(snr_db, **options)
    return {"mode": mode, "power_db": power_db, "frame": controller.last_frame}


def without_frames(decisions):
    """Each must have a `frame`."""
    for decision in decisions:
        del decision["frame"]
    return decisions


@pytest.mark.parametrize("role", ["source", "relay"])
def test_decisions_are_those_of_the_plans_table(python, tmp_path, role):
    plan_for().save(tmp_path / "plan.json")
    snr_db = [
        math.nan,
        -math.inf,
        *np.random.default_rng(0).uniform(-8, 30, 300).tolist(),
    ]
    steps = f"""
post(*(csi(snr_db - 4, tx_power_db=-4, slot=n) for n, snr_db in enumerate({snr_db})))
post(csi(20, age=10_000))
wait_for({len(snr_db) + 1})
"""
    (*decisions, too_old), _ = play(python, tmp_path, steps, "plan.json", role)
    modes, powers_db = read_with_numpy(plan_for(), role, snr_db)
    assert without_frames(decisions) == [
        {"slot": slot, "mode": mode, "power_db": power_db}
        for slot, (mode, power_db) in enumerate(zip(modes, powers_db, strict=True))
    ]
    assert without_frames([too_old]) == [SILENT]


def test_feedback_steers_in_the_order_sent(python, tmp_path):
    plan_for().save(tmp_path / "plan.json")
    feedback = {"sent": 9, "failed": 2, "lost": 1, "relay_airtime": 0.25, "relay_energy": 0.5}
    steps = f"post(*[csi(12.0), dict({feedback}, type='ack')] * 400)\nwait_for(400)"
    decisions, _ = play(python, tmp_path, steps)
    controller, expected = carq_rt.Controller(plan_for(), "source"), []
    for _ in range(400):
        expected.append(decision_of(controller, 12.0))
        controller.feedback(**feedback)
    assert decisions == expected
    assert decisions[-1]["mode"] != decisions[0]["mode"]


def test_bad_messages_are_logged_and_the_block_goes_on(python, tmp_path):
    handmade([(5, 2, -1.0)]).save(tmp_path / "plan.json")
    steps = """
post(12.5, None, (1, 2), {"snr_db": 9}, {"type": "csi"}, csi("high"), csi(1j))
post({"type": "ack", "sent": 1, "failed": 2}, {"type": "ack", "sent": 1e300, "failed": 0})
post(pmt.cons(pmt.to_pmt(csi(9)), pmt.init_u8vector(1, [0])))
wait_for(1)
"""
    decisions, log = play(python, tmp_path, steps)
    assert without_frames(decisions) == [{"mode": 2, "power_db": -1.0}]
    assert log.count("ignoring a message") == 9
    assert "without 'snr_db'" in log


def test_a_bad_plan_gives_silence_at_first_and_keeps_the_old_one_later(python, tmp_path):
    handmade([(5, 2, -1.0)]).save(tmp_path / "slow.json")
    handmade([(5, 3, 1.0)]).save(tmp_path / "fast.json")
    (tmp_path / "bad.json").write_text("{}")
    steps = """
for count, name in enumerate([None, "slow.json", "bad.json", "fast.json"], 1):
    if name:
        block.plan_file = name
    post(csi(9))
    wait_for(count)
"""
    decisions, log = play(python, tmp_path, steps, "missing.json")
    assert [decision["mode"] for decision in decisions] == [0, 2, 2, 3]
    assert "staying silent" in log
    assert "missing.json" in log
    assert "keeping the old plan: bad.json" in log


def test_a_python_without_carq_rt_says_so(tmp_path):
    code = "import sys\nsys.modules['carq_rt'] = None\n" + FLOWGRAPH.replace("ARGUMENTS", "()")
    log, last = run(
        system_python(), tmp_path, "-c", code.replace("STEPS", "post(csi(9))\nwait_for(1)")
    )
    assert json.loads(last) == [{**SILENT, "frame": -1}]
    assert "install carq-rt" in log


def test_the_manuals_script(python, tmp_path):
    run_shell(MAKE_PLAN, tmp_path)
    (script,) = code_blocks("docs/gnuradio.md", "python")
    _, last = run(python, tmp_path, "-c", script)
    mode, power_db = read_with_numpy(carq_rt.Plan.load(tmp_path / "plan.json"), "source", 12.5)
    assert without_frames([ast.literal_eval(last)]) == [{"mode": mode, "power_db": power_db}]


@pytest.mark.slow
def test_grc_compiles_a_flowgraph_with_the_block_and_it_runs(python, tmp_path, monkeypatch):
    def block(name, kind, **parameters):
        return {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}

    report = "pmt.to_pmt({'type': 'csi', 'snr_db': 9.0})"
    settings = {"plan_file": "'mine.json'", "role": "'relay'", "closed_loop": "False"}
    document = {
        "metadata": {"file_format": 1},
        "options": {"parameters": {"id": "link", "generate_options": "no_gui"}, "states": {}},
        "blocks": [
            block("reports", "blocks_message_strobe", msg=report, period="10"),
            block("controller", "epy_block", _source_code=BLOCK.read_text(), **settings),
            block("decisions", "blocks_message_debug"),
        ],
        "connections": [
            ["reports", "strobe", "controller", "in"],
            ["controller", "out", "decisions", "store"],
        ],
    }
    # JSON is YAML too. GRC keeps a cache in the home folder.
    (tmp_path / "link.grc").write_text(json.dumps(document))
    monkeypatch.setenv("HOME", str(tmp_path))
    run(python, tmp_path, "-c", "from gnuradio.grc.compiler import main; main()", "link.grc")
    handmade([(5, 2, -1.0)], relay=[(5, 4, 2.0)]).save(tmp_path / "mine.json")
    script = """
import time, link, pmt
graph = link.link()
graph.start()
while not graph.decisions.num_messages():
    time.sleep(0.01)
graph.stop()
graph.wait()
print(pmt.to_python(graph.decisions.get_message(0)))
"""
    _, last = run(python, tmp_path, "-c", script)
    assert without_frames([ast.literal_eval(last)]) == [{"mode": 4, "power_db": 2.0}]


def test_reports_are_read_as_a_node_reads_them(python, tmp_path):
    plan_for().save(tmp_path / "plan.json")
    steps = """
def with_vector(fields, key, vector):
    return pmt.dict_add(pmt.to_pmt(fields), pmt.intern(key), vector)

post(*map(csi, (127, 255.0, 9999, inf)))
post(with_vector({"type": "csi"}, "subcarrier_snr_db", pmt.init_f32vector(3, [20, 4.5, 11])))
post(with_vector(csi(12.5), "stamps", pmt.init_u64vector(2, [1, 2])))
wait_for(6)
"""
    decisions, log = play(python, tmp_path, steps)
    snr_db = [carq_rt.effective_snr_db([20, 4.5, 11]), 12.5]
    modes, _ = read_with_numpy(plan_for(), "source", snr_db)
    assert [decision["mode"] for decision in decisions] == [0, 0, 0, 0, *modes]
    assert "an SNR of 127 dB, taken as no report" in log


def test_a_report_may_say_which_attempt_it_is_for(python, tmp_path):
    (plan := plan_for("optimal", "link")).save(tmp_path / "plan.json")
    reports = [(snr_db, attempt) for snr_db in range(25) for attempt in (1, 4)]
    steps = f"post(*(csi(s, attempt=a) for s, a in {reports}))\nwait_for(50)"
    decisions, _ = play(python, tmp_path, steps)
    source = carq_rt.Controller(plan, "source")
    expected = [decision_of(source, s, attempt=a) for s, a in reports]
    assert decisions == expected
    assert without_frames(decisions[::2]) != without_frames(decisions[1::2])


def test_late_acks_name_their_frame_and_what_was_sent(python, tmp_path):
    plan_for().save(tmp_path / "plan.json")
    source = carq_rt.Controller(plan_for(), "source", closed_loop=True)
    ack = {"sent": 4, "failed": 1, "mode": 2, "power_db": -2.0, "airtime": 1.5}
    messages, expected = [], []
    for slot in range(200):
        messages.append({"type": "csi", "snr_db": 15.0 + slot % 7})
        expected.append(decision_of(source, messages[-1]["snr_db"]))
        if slot >= 3:
            messages.append({"type": "ack", "frame": expected[-4]["frame"], **ack})
            source.feedback(frame=expected[-4]["frame"], **ack)
    steps = f"post(*{messages}, dict(type='mode_statistics'), csi(9))\nwait_for(201)"
    (*decisions, _, statistics), _ = play(python, tmp_path, steps, "plan.json", "source", True)
    assert decisions == expected
    assert statistics["type"] == "mode_statistics"
    assert [row["frames"] for row in statistics["modes"]] == [0, 197, 0, 0, 0, 0]
    assert statistics["modes"][1]["measured_per"] == pytest.approx(0.25)
    assert statistics["modes"] == [row._asdict() for row in source.mode_statistics()]


def test_a_limit_holds_until_it_is_lifted_and_a_preview_decides_nothing(python, tmp_path):
    handmade([(5, 2, -1.0), (15, 4, -1.0)]).save(tmp_path / "plan.json")
    steps = """
post(csi(20), {"type": "limit", "modes": [1, 2]}, csi(20))
post({"type": "limit", "modes": [99]}, {"type": "preview", "snr_db": 20, "slot": 7}, csi(20))
post({"type": "limit", "modes": (3,), "max_power_db": -2}, csi(20))
post(pmt.dict_add(pmt.to_pmt({"type": "limit"}), pmt.intern("modes"), pmt.init_u8vector(1, [1])))
post(csi(20), {"type": "limit"}, csi(20))
wait_for(6)
"""
    (*decisions, preview), log = play(python, tmp_path, steps)
    assert [decision["mode"] for decision in decisions] == [4, 2, 2, 3, 1, 4]
    assert decisions[3]["power_db"] <= -2
    assert np.diff([decision["frame"] for decision in decisions]).tolist() == [1] * 5
    assert (preview["type"], preview["slot"], preview["mode"]) == ("preview", 7, 2)
    # HIPERLAN/2's second mode carries one bit per symbol.
    assert preview["goodput"] == pytest.approx(1 - preview["per"])
    assert log.count("ignoring a message") == 1


def test_a_limit_waits_for_the_first_plan(python, tmp_path):
    handmade([(5, 2, -1.0), (15, 4, -1.0)]).save(tmp_path / "plan.json")
    steps = """
post({"type": "limit", "modes": [2]}, {"type": "preview", "snr_db": 20}, csi(20))
wait_for(1)
block.plan_file = "plan.json"
post(csi(20))
wait_for(2)
"""
    answers, _ = play(python, tmp_path, steps, "missing.json")
    assert [answer["mode"] for answer in answers] == [0, 2, 0]
