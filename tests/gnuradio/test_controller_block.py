"""The installed block, in real flowgraphs under GNU Radio's Python."""

import ast
import json
import math
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gnuradio_support import (
    ask_gnuradio,
    block_command,
    can_share_modules,
    environment_at,
    needs_gnuradio,
    run_shell,
    system_python,
)
from helpers import ROOT, handmade, plan_for, read_with_numpy, run_cli
from manual import code_blocks

import carq_rt
from carq_rt.modes.built_in import BUILT_IN_TABLES
from carq_rt.modes.file import save_modes

pytestmark = needs_gnuradio

INSTALL, RUN_EXAMPLE = code_blocks("docs/gnuradio.md", "sh")
# What users paste into a Python Block today, and what they pasted from an earlier release.
PASTED = {
    "current": ROOT / "examples" / "controller_block.py",
    "released": Path(__file__).with_name("released_block.py.txt"),
}
SILENT = {"mode": 0, "power_db": -math.inf}

FLOWGRAPH = """
import json, time, pmt
from math import inf, nan
from carq_rt.gnuradio import ControllerBlock
from gnuradio import blocks, gr

graph, block, store = gr.top_block(), MAKE, blocks.message_debug()
graph.msg_connect(block, "out", store, "store")
replies = blocks.message_debug()
graph.msg_connect(block, "replies", replies, "store")
BEFORE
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
def user(request, tmp_path_factory):
    """The environment of a user who installed the block from this checkout, or by the manual."""
    home = tmp_path_factory.mktemp("home")
    environment = environment_at(home)
    if request.param == "quickest" and can_share_modules():
        done = block_command(environment, "install")
        assert done.returncode == 0, done.stderr
        return environment
    if ask_gnuradio("import sys\nresult = sys.version_info < (3, 11)"):
        pytest.skip("carq-rt needs Python 3.11, and GNU Radio's is older")
    built = shutil.ignore_patterns("*.so", "__pycache__")
    for name in ("carq_rt", "src_cython"):
        shutil.copytree(ROOT / name, home / name, ignore=built)
    for name in ("pyproject.toml", "setup.py", "_carq_rt_command.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, home)
    # pip needs the settings in the real home folder, so only these two are moved.
    places = {"PYTHONUSERBASE": str(home / "python"), "GRC_HIER_PATH": str(home / "blocks")}
    run_shell(INSTALL, home, CARQ_OPTIMISE="-O0 -g0", PYTHONPATH="", **places)
    return environment | places


def run(user, folder, *arguments):
    """All that GNU Radio's Python printed, and the last line of its standard output."""
    command = [system_python(), *arguments]
    done = subprocess.run(
        command, cwd=folder, env=user, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr, done.stdout.splitlines()[-1]


def play(user, folder, steps, *arguments, make="ControllerBlock", before=""):
    """The decisions that come out after `steps` and then the replies, and all that was printed."""
    code = FLOWGRAPH.replace("MAKE", f"{make}(*{arguments!r})").replace("BEFORE", before)
    log, last = run(user, folder, "-c", code.replace("STEPS", steps))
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
def test_decisions_are_those_of_the_plans_table(user, tmp_path, role):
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
    (*decisions, too_old), _ = play(user, tmp_path, steps, "plan.json", role)
    modes, powers_db = read_with_numpy(plan_for(), role, snr_db)
    assert without_frames(decisions) == [
        {"slot": slot, "mode": mode, "power_db": power_db}
        for slot, (mode, power_db) in enumerate(zip(modes, powers_db, strict=True))
    ]
    assert without_frames([too_old]) == [SILENT]


def test_acks_bring_the_mode_down_to_what_the_receiver_decodes(user, tmp_path):
    """The plan expects a fast mode to work at 20 dB, but this receiver decodes none above 3."""
    plan_for().save(tmp_path / "plan.json")
    source, messages, expected = carq_rt.Controller(plan_for(), "source"), [], []
    for _ in range(400):
        expected.append(decision_of(source, 20.0))
        mode = expected[-1]["mode"]
        sent = 9 if mode else 0
        ack = {"sent": sent, "failed": sent if mode > 3 else 0}
        ack |= {"lost": 0, "relay_airtime": ack["failed"] / 9, "relay_energy": ack["failed"] / 9}
        source.feedback(**ack)
        messages += [{"type": "csi", "snr_db": 20.0}, {"type": "ack", **ack}]
    decisions, _ = play(user, tmp_path, f"post(*{messages})\nwait_for(400)")
    assert decisions == expected
    assert decisions[0]["mode"] > 3
    assert sum(1 <= decision["mode"] <= 3 for decision in decisions[-100:]) > 80


def test_bad_messages_are_logged_and_the_block_goes_on(user, tmp_path):
    handmade([(5, 2, -1.0)]).save(tmp_path / "plan.json")
    steps = """
post(True, None, (1, 2), {"type": "cis", "snr_db": 9}, {"type": "csi"}, csi("high"), csi(1j))
post(1j, "12.5", {"snr": "high"}, {"rssi": 9}, pmt.cons(pmt.intern("freq"), pmt.from_long(9)))
post({"type": "ack", "sent": 1, "failed": 2}, {"type": "ack", "sent": 1e300, "failed": 0})
post(pmt.cons(pmt.to_pmt(csi(9)), pmt.init_u8vector(1, [0])))
wait_for(1)
"""
    decisions, log = play(user, tmp_path, steps)
    assert without_frames(decisions) == [{"mode": 2, "power_db": -1.0}]
    assert log.count("ignoring a message") == 14
    assert "without 'snr_db'" in log


def test_a_bad_plan_gives_silence_at_first_and_keeps_the_old_one_later(user, tmp_path):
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
    decisions, log = play(user, tmp_path, steps, "missing.json")
    assert [decision["mode"] for decision in decisions] == [0, 2, 2, 3]
    assert "staying silent" in log
    assert "missing.json" in log
    assert "keeping the old plan: bad.json" in log


def test_the_manuals_script(user, tmp_path):
    (script,) = code_blocks("docs/gnuradio.md", "python")
    _, last = run(user, tmp_path, "-c", script)
    source = carq_rt.Controller.from_modes(carq_rt.load_modes("80211a"))
    assert ast.literal_eval(last) == decision_of(source, 12.5)


def test_each_form_of_an_snr_is_a_report(user, tmp_path):
    handmade([(5, 2, -1.0), (15, 4, 1.0)]).save(tmp_path / "plan.json")
    before = """
modes, powers = [], []
setters = blocks.msg_pair_to_var(modes.append), blocks.msg_pair_to_var(powers.append)
graph.msg_connect(block, "mode", setters[0], "inpair")
graph.msg_connect(block, "power_db", setters[1], "inpair")
"""
    steps = """
payload = pmt.init_u8vector(2, [1, 2])
for snr in (9, 20):
    post(float(snr), snr, pmt.from_uint64(snr), pmt.from_float(snr))
    post(*(pmt.cons(pmt.intern(key), pmt.from_double(snr)) for key in ("snr", "snr_db")))
    post({"snr": snr}, {"snr_db": snr}, {"snr": snr - 30, "tx_power_db": -30})
    post(pmt.cons(pmt.to_pmt({"snr": snr, "type": "beacon", "freq": 5.9e9}), payload))
    post(pmt.cons(pmt.to_pmt({"snr": snr}), pmt.PMT_NIL), {"snr": -99, "snr_db": snr})
wait_for(24)
while len(modes + powers) < 48:
    time.sleep(0.005)
assert (modes, powers) == ([2] * 12 + [4] * 12, [-1] * 12 + [1] * 12), (modes, powers)
"""
    decisions, log = play(user, tmp_path, steps, before=before)
    assert [decision["mode"] for decision in decisions] == [2] * 12 + [4] * 12
    assert "ignoring" not in log


STOCK_SENDERS = {
    "number": """
probe = digital.probe_mpsk_snr_est_c(digital.SNR_EST_M2M4, 4000, 0.001)
graph.connect(samples, probe)
graph.msg_connect(probe, "snr", block, "in")
""",
    "pdu": """
estimator = digital.mpsk_snr_est_cc(digital.SNR_EST_M2M4, 4000, 0.001)
frames = blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, 4000, "length")
packets = pdu.tagged_stream_to_pdu(gr.types.complex_t, "length")
graph.connect(samples, estimator, frames, packets)
graph.msg_connect(packets, "pdus", block, "in")
""",
}


@pytest.mark.parametrize("form", STOCK_SENDERS)
def test_stock_estimators_give_the_snr_in_db(user, tmp_path, form):
    """BPSK at 12 dB. As a linear ratio that is 15.8, for which the plan has another mode."""
    handmade([(0, 1, 0.0), (10.5, 3, 0.0), (13.5, 5, 0.0)]).save(tmp_path / "plan.json")
    before = """
import numpy as np
from gnuradio import digital, pdu
rng = np.random.default_rng(0)
noise = rng.normal(0, 0.5**0.5, (40_000, 2)) @ [1, 1j]
samples = blocks.vector_source_c(10 ** (12 / 20) * rng.choice([-1, 1], 40_000) + noise)
"""
    decisions, _ = play(user, tmp_path, "wait_for(6)", before=before + STOCK_SENDERS[form])
    assert {decision["mode"] for decision in decisions[2:]} == {3}


def test_from_a_mode_table_it_learns_and_can_take_a_plan_later(user, tmp_path):
    settings = {"min_power_db": -6, "max_power_db": 3, "power_step_db": 1, "bler": 0.1}
    source = carq_rt.Controller.from_modes(carq_rt.load_modes("hiperlan2"), **settings)
    messages, expected = [], []
    for slot in range(200):
        messages.append(18.0 + slot % 5)
        expected.append(decision_of(source, messages[-1]))
        ack = {"sent": 4, "failed": 4 if expected[-1]["mode"] > 3 else 0}
        messages.append({"type": "ack", **ack})
        source.feedback(**ack)
    handmade([(5, 1, -1.0)]).save(tmp_path / "plan.json")
    steps = f"post(*{messages})\nwait_for(200)\n"
    steps += "block.plan_file = 'plan.json'\npost(20)\nwait_for(201)"
    make = f"(lambda modes: ControllerBlock.from_modes(modes, **{settings}))"
    (*decisions, planned), _ = play(user, tmp_path, steps, "hiperlan2", make=make)
    assert decisions == expected
    assert decisions[0]["mode"] > 3 >= np.median([decision["mode"] for decision in decisions])
    assert without_frames([planned]) == [{"mode": 1, "power_db": -1.0}]


@pytest.mark.slow
def test_every_built_in_table_needs_only_what_gnu_radio_has(user, tmp_path):
    code = f"""
import sys
sys.modules.update(scipy=None, zmq=None)
from carq_rt.gnuradio import ControllerBlock
try:
    ControllerBlock.from_modes("80211b")
except ValueError as error:
    print(error)
print([ControllerBlock.from_modes(name).controller.decide(15)[0] for name in {BUILT_IN_TABLES}])
"""
    log, last = run(user, tmp_path, "-c", code)
    sources = (carq_rt.Controller.from_modes(carq_rt.load_modes(name)) for name in BUILT_IN_TABLES)
    assert json.loads(last) == [source.decide(15)[0] for source in sources]
    assert "80211b" in log


def grcc(user, folder, *arguments):
    code = "from gnuradio.grc.compiler import main; main()"
    return run(user, folder, "-c", code, *arguments)[0]


@pytest.mark.slow
def test_the_manuals_example_compiles_and_its_modes_follow_the_snr(user, tmp_path):
    write, compile_and_run = (line.split() for line in RUN_EXAMPLE.splitlines())
    assert run_cli(*write[1:-1], tmp_path / write[-1], cwd=ROOT).returncode == 0
    log = grcc(user, tmp_path, *compile_and_run[1:])
    assert not re.search("error|ignoring", log, re.IGNORECASE), log
    modes = [int(mode) for mode in re.findall(r"\(mode \. (\d+)\)", log)]
    # There are 39 reports. 802.11a's fastest mode works at 22 dB, and no 64-QAM under 15 dB.
    assert len(modes) > 30
    assert max(modes[0], modes[-1]) < 7
    assert modes[19] == 8


@pytest.mark.slow
def test_grc_compiles_the_block_with_each_setting_and_both_pasted_ones(user, tmp_path):
    def block(name, kind, **parameters):
        return {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}

    def pasted(name):
        settings = {"plan_file": "'mine.json'", "role": "'relay'", "closed_loop": "False"}
        return block(name, "epy_block", _source_code=PASTED[name].read_text(), **settings)

    ours, powers = "carq_rt_controller", {"min_power_db": -4, "max_power_db": 2, "power_step_db": 2}
    controllers = [
        *map(pasted, PASTED),
        block("planned", ours, start_from="plan", plan_file="path", role="relay"),
        block("closed", ours, start_from="plan", plan_file="optimal.json", closed_loop="True"),
        block("tabled", ours, modes="my modes.toml", bler="0.001", plan_file="path", **powers),
    ]
    names = [controller["name"] for controller in controllers]
    report = "pmt.to_pmt({'type': 'csi', 'snr_db': 9.0})"
    document = {
        "metadata": {"file_format": 1},
        "options": {"parameters": {"id": "link", "generate_options": "no_gui"}, "states": {}},
        "blocks": [
            block("path", "variable", value="'mine.json'"),
            block("reports", "blocks_message_strobe", msg=report, period="10"),
            *controllers,
            *(block(f"{name}_out", "blocks_message_debug") for name in names),
        ],
        "connections": [
            *(["reports", "strobe", name, "in"] for name in names),
            *([name, "out", f"{name}_out", "store"] for name in names),
        ],
    }
    # JSON is YAML too.
    (tmp_path / "link.grc").write_text(json.dumps(document))
    grcc(user, tmp_path, "link.grc")
    handmade([(5, 2, -1.0)], relay=[(5, 4, 2.0)]).save(tmp_path / "mine.json")
    handmade([(5, 2, -1.0)], relay=[(5, 3, 1.0)]).save(tmp_path / "other.json")
    plan_for().save(tmp_path / "optimal.json")
    save_modes(carq_rt.load_modes("80211n"), tmp_path / "my modes.toml")
    script = f"""
import time, link, pmt
graph = link.link()
graph.start()
sinks = [getattr(graph, name + "_out") for name in {names}]
while not all(sink.num_messages() for sink in sinks):
    time.sleep(0.01)
graph.stop()
graph.wait()
graph.set_path("other.json")
assert graph.planned.controller.decide(9) == (3, 1.0)
assert graph.tabled.controller.plan is None
assert graph.closed._closed_loop and not graph.planned._closed_loop
print([pmt.to_python(sink.get_message(0)) for sink in sinks])
"""
    _, last = run(user, tmp_path, "-c", script)
    current, released, planned, closed, tabled = ast.literal_eval(last)
    assert [released, *without_frames([current, planned])] == [{"mode": 4, "power_db": 2.0}] * 3
    assert closed == decision_of(carq_rt.Controller(plan_for(), closed_loop=True), 9.0)
    table = carq_rt.load_modes(tmp_path / "my modes.toml")
    assert tabled == decision_of(carq_rt.Controller.from_modes(table, bler=0.001, **powers), 9.0)


def test_reports_are_read_as_a_node_reads_them(user, tmp_path):
    plan_for().save(tmp_path / "plan.json")
    steps = """
def with_vector(fields, key, vector):
    return pmt.dict_add(pmt.to_pmt(fields), pmt.intern(key), vector)

post(*map(csi, (127, 255.0, 9999, inf)))
post(with_vector({"type": "csi"}, "subcarrier_snr_db", pmt.init_f32vector(3, [20, 4.5, 11])))
post(with_vector(csi(12.5), "stamps", pmt.init_u64vector(2, [1, 2])))
wait_for(6)
"""
    decisions, log = play(user, tmp_path, steps)
    snr_db = [carq_rt.effective_snr_db([20, 4.5, 11]), 12.5]
    modes, _ = read_with_numpy(plan_for(), "source", snr_db)
    assert [decision["mode"] for decision in decisions] == [0, 0, 0, 0, *modes]
    assert "an SNR of 127 dB, taken as no report" in log


def test_a_report_may_say_which_attempt_it_is_for(user, tmp_path):
    (plan := plan_for("optimal", "link")).save(tmp_path / "plan.json")
    reports = [(snr_db, attempt) for snr_db in range(25) for attempt in (1, 4)]
    steps = f"post(*(csi(s, attempt=a) for s, a in {reports}))\nwait_for(50)"
    decisions, _ = play(user, tmp_path, steps)
    source = carq_rt.Controller(plan, "source")
    expected = [decision_of(source, s, attempt=a) for s, a in reports]
    assert decisions == expected
    assert without_frames(decisions[::2]) != without_frames(decisions[1::2])


def test_late_acks_name_their_frame_and_what_was_sent(user, tmp_path):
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
    (*decisions, _, statistics), _ = play(user, tmp_path, steps, "plan.json", "source", True)
    assert decisions == expected
    assert statistics["type"] == "mode_statistics"
    assert [row["frames"] for row in statistics["modes"]] == [0, 197, 0, 0, 0, 0]
    assert statistics["modes"][1]["measured_per"] == pytest.approx(0.25)
    assert statistics["modes"] == [row._asdict() for row in source.mode_statistics()]


def test_a_limit_holds_until_it_is_lifted_and_a_preview_decides_nothing(user, tmp_path):
    handmade([(5, 2, -1.0), (15, 4, -1.0)]).save(tmp_path / "plan.json")
    steps = """
post(csi(20), {"type": "limit", "modes": [1, 2]}, csi(20))
post({"type": "limit", "modes": [99]}, {"type": "preview", "snr_db": 20, "slot": 7}, csi(20))
post({"type": "limit", "modes": (3,), "max_power_db": -2}, csi(20))
post(pmt.dict_add(pmt.to_pmt({"type": "limit"}), pmt.intern("modes"), pmt.init_u8vector(1, [1])))
post(csi(20), {"type": "limit"}, csi(20))
wait_for(6)
"""
    (*decisions, preview), log = play(user, tmp_path, steps)
    assert [decision["mode"] for decision in decisions] == [4, 2, 2, 3, 1, 4]
    assert decisions[3]["power_db"] <= -2
    assert np.diff([decision["frame"] for decision in decisions]).tolist() == [1] * 5
    assert (preview["type"], preview["slot"], preview["mode"]) == ("preview", 7, 2)
    # HIPERLAN/2's second mode carries one bit per symbol.
    assert preview["goodput"] == pytest.approx(1 - preview["per"])
    assert log.count("ignoring a message") == 1


def test_a_limit_waits_for_the_first_plan(user, tmp_path):
    handmade([(5, 2, -1.0), (15, 4, -1.0)]).save(tmp_path / "plan.json")
    steps = """
post({"type": "limit", "modes": [2]}, {"type": "preview", "snr_db": 20}, csi(20))
wait_for(1)
block.plan_file = "plan.json"
post(csi(20))
wait_for(2)
"""
    answers, _ = play(user, tmp_path, steps, "missing.json")
    assert [answer["mode"] for answer in answers] == [0, 2, 0]
