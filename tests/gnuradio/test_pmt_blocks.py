"""The PMT wire against GNU Radio itself."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from gnuradio_support import ask_gnuradio, needs_gnuradio
from testbed.in_memory import plan_for
from testbed.rig import serving, wait_until

import carq_rt
from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.wire.pmt import Pair, deserialise, serialise

pytestmark = [needs_gnuradio, pytest.mark.network]

BOTH_WAYS = {
    "pmt.PMT_T": True,
    "pmt.PMT_F": False,
    "pmt.intern('csi')": "csi",
    "pmt.from_long(-7)": -7,
    "pmt.from_long(2**31 - 1)": 2**31 - 1,
    "pmt.from_long(2**31)": 2**31,
    "pmt.from_long(-2**40)": -(2**40),
    "pmt.from_uint64(2**63)": 2**63,
    "pmt.from_double(0.1)": 0.1,
    "pmt.from_double(float('-inf'))": float("-inf"),
    "pmt.make_dict()": {},
    "pmt.init_u8vector(3, [0, 128, 255])": b"\x00\x80\xff",
    "pmt.init_u8vector(0, [])": b"",
    "pmt.init_u64vector(2, [1, 2**40])": [1, 2**40],
    "pmt.to_pmt({'b': 2.5, 'a': {'c': 1}})": {"a": {"c": 1}, "b": 2.5},
    "pmt.cons(pmt.to_pmt({'a': 1}), pmt.init_u8vector(1, [9]))": Pair({"a": 1}, b"\x09"),
}
READ_ONLY = {
    "pmt.from_uint64(5)": 5,
    "pmt.from_float(1.5)": 1.5,
    "pmt.from_complex(1 + 2j)": 1 + 2j,
    "pmt.to_pmt((1, 'a'))": [1, "a"],
    "pmt.to_pmt([1, 2.5])": [1, 2.5],
    "pmt.init_s16vector(2, [-1, 2])": [-1, 2],
    "pmt.init_u32vector(2, [1, 2])": [1, 2],
    "pmt.init_f32vector(1, [0.5])": [0.5],
    "pmt.init_f64vector(1, [0.1])": [0.1],
    "pmt.init_c32vector(2, [1 + 2j, -0.5j])": [1 + 2j, -0.5j],
    "pmt.init_c64vector(1, [0.1 + 2j])": [0.1 + 2j],
    "pmt.list3(pmt.PMT_T, pmt.PMT_F, pmt.PMT_T)": Pair(True, [False, True, {}]),
    "pmt.dict_add(pmt.to_pmt({'a': 1}), pmt.from_long(1), pmt.PMT_T)": {"a": 1},
}


def test_our_bytes_are_gnu_radios_both_ways():
    values = BOTH_WAYS | READ_ONLY
    ours = {code: serialise(value).hex() for code, value in BOTH_WAYS.items()}
    written, understood = ask_gnuradio(f"""
import pmt
written = [pmt.serialize_str(eval(code)).hex() for code in {list(values)}]
understood = [
    pmt.equal(pmt.deserialize_str(bytes.fromhex(text)), eval(code)) for code, text in {ours}.items()
]
result = written, understood
""")
    assert [deserialise(bytes.fromhex(text)) for text in written] == list(values.values())
    assert written[: len(ours)] == list(ours.values())
    assert understood == [True] * len(ours)


def pmt_endpoints(stack):
    """An endpoint file, and the line that gives a flowgraph its addresses."""
    folder = Processes(stack).folder
    inward, outward = f"ipc://{folder}/in", f"ipc://{folder}/out"
    (folder / "endpoints.toml").write_text(
        f'[source]\npmt_in = "{inward}"\npmt_out = "{outward}"\nstatus = "ipc://{folder}/s"'
    )
    return folder / "endpoints.toml", f"TO_NODE, FROM_NODE = {inward!r}, {outward!r}"


@contextmanager
def source_node(plan, wire="pmt"):
    with ExitStack() as stack:
        path, settings = pmt_endpoints(stack)
        with serving(carq_rt.Node(plan, "source", path, wire=wire)) as node:
            yield node, settings


FLOWGRAPH = """
import time, pmt
from gnuradio import blocks, gr, zeromq

graph = gr.top_block()
sink, source = zeromq.push_msg_sink(TO_NODE, 100), zeromq.pull_msg_source(FROM_NODE, 100)
store = blocks.message_debug()
graph.msg_connect(source, "out", store, "store")
strobe = blocks.message_strobe(pmt.to_pmt({"type": "csi", "snr_db": float("nan")}), 50)
graph.msg_connect(strobe, "strobe", sink, "in")
graph.start()

def answer(number):
    while store.num_messages() <= number:
        time.sleep(0.001)
    return store.get_message(number)

def field(message, name):
    return pmt.dict_ref(message, pmt.intern(name), pmt.PMT_NIL)

def post(**fields):
    sink.to_basic_block()._post(pmt.intern("in"), pmt.to_pmt(fields))

# Once the strobe has been answered, both sockets are up. Its next messages have no effect.
answer(0)
strobe.set_msg(pmt.to_pmt({"type": "ack", "node": "relay"}))
time.sleep(0.3)
result, seen = [], 0
for snr_db in SNRS:
    post(type="csi", snr_db=snr_db)
    while pmt.to_long(field(frame := answer(seen), "mode")) == 0:
        seen += 1
    seen += 1
    mode, power_db, fresh = (pmt.to_python(field(frame, n)) for n in ("mode", "power_db", "fresh"))
    result.append([mode, power_db, pmt.length(field(frame, "packets")) / fresh])
    post(type="ack", sent=fresh, failed=fresh // 2)
graph.stop()
graph.wait()
"""


@pytest.mark.slow
def test_a_flowgraph_of_stock_blocks_runs_the_loop():
    plan, snrs_db = plan_for("olla"), [26.0 + 0.25 * (n % 5) for n in range(12)]
    with source_node(plan) as (_, settings):
        decisions = ask_gnuradio(f"{settings}\nSNRS = {snrs_db}{FLOWGRAPH}")
    controller, expected = carq_rt.Controller(plan, "source"), []
    for snr_db in snrs_db:
        mode, power_db = controller.decide(snr_db)
        sent = plan.scenario.modes.frame_packets()[mode]
        controller.feedback(sent, sent // 2)
        expected.append([mode, power_db, 135])
    assert decisions == expected
    assert decisions[-1][0] < decisions[0][0]


WRONG_SINK = """
import time
from gnuradio import zeromq

sink = zeromq.pub_msg_sink(TO_NODE, 100)
time.sleep(1)
result = None
"""
# It sends each report once, with channel taps attached as GNU Radio's OFDM blocks do.
ONE_REPORT_A_SLOT = """
import time, pmt
from gnuradio import blocks, gr, pdu, zeromq

graph = gr.top_block()
sink, source = zeromq.push_msg_sink(TO_NODE, 100), zeromq.pull_msg_source(FROM_NODE, 100)
# A block runs only if it is connected, so the sink gets a source that sends nothing.
store, idle = blocks.message_debug(), pdu.pdu_set(pmt.PMT_T, pmt.PMT_T)
graph.msg_connect(source, "out", store, "store")
graph.msg_connect(idle, "pdus", sink, "in")
graph.start()
result = []
for slot in range(3):
    if HUGE and slot == 1:
        sink.to_basic_block()._post(pmt.intern("in"), pmt.make_u8vector(9 << 20, 0))
        time.sleep(2)
    report = pmt.to_pmt({"type": "csi", "slot": slot, "snr_db": 12.5})
    taps = pmt.init_c32vector(64, [1j] * 64)
    report = pmt.dict_add(report, pmt.intern("ofdm_sync_chan_taps"), taps)
    sink.to_basic_block()._post(pmt.intern("in"), report)
    end = time.monotonic() + 60
    while store.num_messages() <= slot and time.monotonic() < end:
        time.sleep(0.001)
    result.append(pmt.to_long(pmt.dict_ref(store.get_message(slot), pmt.intern("slot"), pmt.PMT_F)))
graph.stop()
graph.wait()
"""


@pytest.mark.slow
def test_a_node_outlives_a_wrong_sink_a_huge_message_and_a_restart(caplog):
    with source_node(plan_for("olla")) as (node, settings):
        ask_gnuradio(settings + WRONG_SINK)
        assert "must be a ZMQ PUSH Message Sink" in caplog.text
        for huge in (False, True):
            assert ask_gnuradio(f"{settings}\nHUGE = {huge}{ONE_REPORT_A_SLOT}") == [0, 1, 2]
        assert "over 8 MiB" in caplog.text
        assert not any(node.status()["dropped"].values())


# The sink gets `EARLY` reports before the node is asked for, then one every 50 ms.
LATE_NODE = """
import pathlib, time, pmt
from gnuradio import blocks, gr, zeromq

graph, store = gr.top_block(), blocks.message_debug()
sink, source = getattr(zeromq, SINK)(TO_NODE, 100), zeromq.pull_msg_source(FROM_NODE, 100)
strobe = blocks.message_strobe(pmt.to_pmt({"type": "csi", "snr_db": 30.0}), 50)
graph.msg_connect(source, "out", store, "store")
graph.msg_connect(strobe, "strobe", sink, "in")
graph.start()
for _ in range(EARLY):
    sink.to_basic_block()._post(pmt.intern("in"), pmt.to_pmt({"type": "csi", "snr_db": -30.0}))
time.sleep(0.5)
pathlib.Path("ready").touch()
result = []
while ANSWERED and not any(mode for _, mode in result):
    time.sleep(0.01)
    frames = map(store.get_message, range(store.num_messages()))
    result = [
        [pmt.to_long(pmt.dict_ref(frame, pmt.intern(key), pmt.PMT_F)) for key in ("slot", "mode")]
        for frame in frames
    ]
graph.stop()
graph.wait()
"""


def late_node(settings, sink, early, answered):
    return f"{settings}\nSINK, EARLY, ANSWERED = {sink!r}, {early}, {answered}{LATE_NODE}"


def test_a_flowgraph_with_a_pub_sink_stops_while_its_node_is_down(tmp_path):
    with ExitStack() as stack:
        # Far more reports than ZeroMQ queues, which is where even a PUSH sink that connects blocks.
        code = late_node(pmt_endpoints(stack)[1], "pub_msg_sink", 5000, False)
        assert ask_gnuradio(code, tmp_path) == []


@pytest.mark.parametrize(("wire", "sink"), [("pmt", "push_msg_sink"), ("pmt-pub", "pub_msg_sink")])
def test_a_node_that_starts_late_skips_the_old_reports(tmp_path, wire, sink):
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        path, settings = pmt_endpoints(stack)
        asked = pool.submit(ask_gnuradio, late_node(settings, sink, 300, True), tmp_path)
        wait_until((tmp_path / "ready").exists)
        with serving(carq_rt.Node(plan_for("paper"), "source", path, wire=wire)):
            # The old reports are answered with silence.
            assert [mode for _, mode in asked.result()].count(0) <= 30


def test_slots_that_are_left_out_start_again_with_each_flowgraph(tmp_path):
    with source_node(plan_for("paper"), "pmt-pub") as (_, settings):
        for _ in range(2):
            assert ask_gnuradio(late_node(settings, "pub_msg_sink", 0, True), tmp_path)[0][0] == 0


@pytest.mark.slow
def test_a_radio_that_gives_only_acks_counts_no_overflow():
    with source_node(plan_for("olla", carq_rt.load_scenario("link"))) as (node, settings):
        assert node._station.repeats
        assert len(ask_gnuradio(f"{settings}\nSNRS = [26.0] * 100{FLOWGRAPH}")) == 100
        assert node.status()["dropped"]["overflow"] == 0
