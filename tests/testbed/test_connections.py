"""What must hold on our own ZMTP and on libzmq alike."""

import select
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
import zmq
from msgspec.structs import replace
from testbed.in_memory import plan_for
from testbed.rig import PATIENCE_S, Rig, can_make_namespaces, serving, wait_until
from testbed.test_zmtp import GREETING, libzmq_socket
from zmq.utils.monitor import recv_monitor_message

import carq_rt
from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.wire._native import decode, encode
from carq_rt.testbed.wire.endpoints import private_endpoints
from carq_rt.testbed.wire.messages import Csi, Frame

pytestmark = pytest.mark.network

both = pytest.mark.parametrize("libzmq", [False, True], ids=["own ZMTP", "libzmq"])


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


def test_a_host_that_pauses_between_polls_keeps_its_connection(stack):
    places, _ = Processes(stack).endpoints("ipc")
    radio = libzmq_socket(stack, zmq.ROUTER)
    radio.heartbeat_ivl, radio.heartbeat_timeout = 50, 500
    events = radio.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_ACCEPTED)
    stack.enter_context(events)
    stack.callback(radio.disable_monitor)
    radio.bind(places.radio.address)
    node = stack.enter_context(carq_rt.Node(plan_for("paper"), "source", places))
    wait_until(lambda: node.poll() or radio.poll(0))
    time.sleep(1)
    assert recv_monitor_message(events)["event"] == zmq.EVENT_ACCEPTED
    assert not events.poll(0)


def test_a_long_frame_leaves_without_another_poll(stack):
    table = replace(carq_rt.load_modes("hiperlan2"), packet_bits=80_000, slot_symbols=2_400_000)
    plan = carq_rt.make_plan(carq_rt.load_scenario("bench").replace(modes=table), scheme="direct")
    places, _ = Processes(stack).endpoints("ipc")
    (radio := libzmq_socket(stack, zmq.ROUTER)).bind(places.radio.address)
    node = stack.enter_context(carq_rt.Node(plan, "source", places))
    wait_until(lambda: node.poll() or radio.poll(0))
    radio.send_multipart([b"source", encode([Csi(0, 0, 0, 40.0)])])
    while node.status()["slot"] != 0:
        assert select.select([node], [], [], PATIENCE_S)[0]
        node.poll()
    while type(frame := decode(radio.recv_multipart()[1])[0]) is not Frame:
        pass
    assert len(frame.packets) > 1 << 20


@both
def test_after_an_error_a_node_calls_ever_more_slowly(stack, libzmq):
    server, calls = stack.enter_context(socket.create_server(("127.0.0.1", 0))), []
    address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
    places = private_endpoints(f"ipc://{Processes(stack).folder}/", address)
    node = carq_rt.Node(plan_for("paper"), "source", places, libzmq=libzmq)
    server.settimeout(PATIENCE_S)
    with serving(node):
        while len(calls) < 4:
            calls.append(time.monotonic())
            with server.accept()[0] as caller:
                caller.sendall(GREETING)
                while b"READY" not in caller.recv(4096, socket.MSG_PEEK):
                    time.sleep(0.001)
                caller.recv(4096)
                caller.sendall(b"\x04\x0b\x05ERROR\x04busy")
        # No machine makes a wait shorter. These are 0.25, 0.5 and 1 s at least.
        assert time.monotonic() - calls[0] > 1.7
        assert ("it says 'busy'" if not libzmq else "turned away") in node.status()["refusal"]


@both
@pytest.mark.parametrize("mechanism", ["CURVE", "PLAIN"])
def test_an_unkeyed_radio_logs_a_caller_that_uses_security(stack, mechanism, libzmq):
    rig = stack.enter_context(Rig(plan_for("paper"), libzmq=libzmq))
    rig.start("radio")
    caller = libzmq_socket(stack, zmq.DEALER)
    if mechanism == "CURVE":
        caller.curve_publickey, caller.curve_secretkey = zmq.curve_keypair()
        caller.curve_serverkey = zmq.curve_keypair()[0]
    else:
        caller.plain_username = b"me"
    caller.connect(f"ipc://{rig.folder}/air")
    rig.wait_for(lambda: "turned a caller away" in rig.log("radio"))
    assert mechanism in rig.log("radio")


@both
def test_a_node_gets_its_role_back_from_a_caller_that_left_without_a_word(stack, libzmq):
    rig = stack.enter_context(Rig(plan_for("paper"), libzmq=libzmq))
    rig.start("radio")
    rig.start("source")
    rig.wait_for(lambda: rig.read("radio", "present") == ["source"])
    with ExitStack() as life:
        twin = libzmq_socket(life, zmq.DEALER)
        twin.routing_id, twin.immediate, twin.reconnect_ivl = b"source", 1, -1
        twin.connect(f"ipc://{rig.folder}/air")
        assert twin.poll(1000 * PATIENCE_S, zmq.POLLOUT)
        time.sleep(0.1)
    if libzmq:
        rig.wait_for(lambda: "the source is heard again" in rig.log("radio"))
    # Our own router closes the source's connection at once, so the source is never quiet.
    rig.start("destination")
    rig.wait_for_traffic()


# With so few ports to choose from, a call is soon given the one that it is for.
SELF_CONNECTION = """
import pathlib, subprocess, sys, threading, time, zmq, carq_rt
from carq_rt.testbed.wire.endpoints import private_endpoints

subprocess.run("ip link set lo up".split(), check=True)
ports = pathlib.Path("/proc/sys/net/ipv4/ip_local_port_range")
ports.write_text("40000 40000")
places = private_endpoints("inproc://", "tcp://127.0.0.1:40000")
node = carq_rt.Node(carq_rt.Plan.load(sys.argv[1]), "relay", places, libzmq=sys.argv[2] == "True")
(thread := threading.Thread(target=node.serve, daemon=True)).start()
while "0100007F:9C40 0100007F:9C40" not in pathlib.Path("/proc/net/tcp").read_text():
    time.sleep(0.01)
time.sleep(0.5)
assert thread.is_alive()
radio = zmq.Context().socket(zmq.ROUTER)
radio.bind(places.radio.address)
ports.write_text("41000 42000")
assert radio.recv_multipart()[0] == b"relay"
node.close()
"""


@both
@pytest.mark.skipif(not can_make_namespaces(), reason="needs to make network namespaces")
def test_a_node_that_reaches_itself_goes_on_and_lets_the_radio_bind(tmp_path, libzmq):
    plan_for("paper").save(path := tmp_path / "plan.json")
    words = ["unshare", "--net", sys.executable, "-c", SELF_CONNECTION, path, str(libzmq)]
    subprocess.run(words, check=True, timeout=PATIENCE_S)
