"""Multicast, broadcast and looping addresses, in a network namespace that leads nowhere else."""

import json
import socket
import subprocess
import sys

import pytest
from testbed.rig import PATIENCE_S, can_make_namespaces

import carq_rt
from carq_rt.testbed.traffic.udp import resolve, would_loop

NETWORK = """
ip link set lo up
ip link add near up type veth peer name far
ip link set far up
ip address add 10.77.0.1/24 broadcast + dev near
ip address add fd77::1/64 dev near nodad
ip address add fe80::1/64 dev near nodad
ip route add 239.1.0.0/16 dev near
ip route add multicast ff15::/16 dev near table local
"""

# For each address, a destination sends to it and sources listen on it. It prints the number of
# datagrams that each source got, or the error.
PROGRAM = """
import json, sys, time
from contextlib import ExitStack
from carq_rt import InputError
from carq_rt.testbed.traffic.datagrams import DatagramReceiver, DatagramSender
from carq_rt.testbed.traffic.udp import bridge
from carq_rt.testbed.wire.drops import Drops

def offered(address, listeners):
    sources = [DatagramSender(130) for _ in range(listeners)]
    destination = DatagramReceiver(Drops())
    with ExitStack() as stack:
        for end in (*sources, destination):
            bridge(stack, end, address, insecure=True)
        for _ in range(3):
            destination._unread.put(b"to all")
        end = time.monotonic() + 5
        while min(source.offered for source in sources) < 3 and time.monotonic() < end:
            time.sleep(0.01)
    return [source.offered for source in sources]

results = {}
for address, listeners in json.loads(sys.argv[1]).items():
    try:
        results[address] = offered(address, listeners)
    except InputError as error:
        results[address] = str(error)
print(json.dumps(results))
"""

EXPECTED = {
    "239.1.2.3:5000": [3, 3],
    "[::ffff:239.1.2.4]:5000": [3],
    "[ff15::77]:5000": [3, 3],
    "[ff02::77%near]:5000": [3],
    "10.77.0.255:5000": [3],
}
REFUSED = {
    "239.2.0.1:5000": "it needs a route, such as `ip route add 239.2.0.1 dev",
    "[ff02::77]:5000": "needs its interface",
}


# For each pair of hosts, it prints our answer, and whether a real datagram arrived.
LOOPS = """
import itertools, json, select, socket, sys
from carq_rt.testbed.traffic.udp import resolve, would_loop

def arrives(udp_in, udp_out):
    (in_family, here), (out_family, to) = (resolve("", text, True) for text in (udp_in, udp_out))
    with socket.socket(in_family, socket.SOCK_DGRAM) as inlet:
        inlet.bind(here)
        with socket.socket(out_family, socket.SOCK_DGRAM) as outlet:
            outlet.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            outlet.sendto(b"again", to)
        return bool(select.select([inlet], [], [], 0.05)[0])

results = {}
for hosts in itertools.product(*json.loads(sys.argv[1])):
    pair = [f"{host}:5000" for host in hosts]
    results[" ".join(hosts)] = would_loop(*pair, True), arrives(*pair)
print(json.dumps(results))
"""
needs_a_namespace = pytest.mark.skipif(
    not can_make_namespaces(), reason="needs root, for a network namespace"
)


def run_in_namespace(program, argument):
    python = [sys.executable, "-c", program, json.dumps(argument)]
    command = ["unshare", "--net", "sh", "-ec", NETWORK + 'exec "$@"', "sh", *python]
    return json.loads(subprocess.check_output(command, timeout=PATIENCE_S))


@needs_a_namespace
def test_a_loop_is_foreseen_wherever_the_system_would_make_one():
    own = ["0.0.0.0", "[::]", "127.0.0.1", "[::1]", "10.77.0.1"]
    others = ["127.0.0.2", "[fd77::1]", "10.77.0.255", "10.77.0.2", "[fd77::2]"]
    results = run_in_namespace(LOOPS, [own, own + others])
    assert results["0.0.0.0 127.0.0.1"] == [True, True]
    assert results["0.0.0.0 10.77.0.2"] == [False, False]
    assert not [hosts for hosts, (foreseen, seen) in results.items() if foreseen != seen]


def test_only_the_same_port_makes_a_loop():
    assert would_loop("0.0.0.0:5000", "127.0.0.1:5000", insecure=True)
    assert not would_loop("0.0.0.0:5000", "127.0.0.1:5001", insecure=True)


@needs_a_namespace
def test_a_group_is_joined_or_else_refused_with_the_reason():
    listeners = {address: len(counts) for address, counts in EXPECTED.items()}
    listeners |= dict.fromkeys(REFUSED, 1)
    results = run_in_namespace(PROGRAM, listeners)
    assert {address: results[address] for address in EXPECTED} == EXPECTED
    for address, reason in REFUSED.items():
        assert reason in results[address]


@pytest.mark.parametrize("address", ["239.1.2.3:5000", "[ff15::77]:5000"])
def test_a_group_needs_insecure(address):
    with pytest.raises(carq_rt.InputError, match="pass --insecure"):
        resolve("--udp-in", address, insecure=False)


def test_an_ipv4_address_in_ipv6_form_is_that_address():
    found = resolve("--udp-in", "[::ffff:127.0.0.1]:5000", insecure=False)
    assert found == (socket.AF_INET, ("127.0.0.1", 5000))
