"""The endpoint file and key files. No test here opens a socket to the addresses that it reads."""

import os
from pathlib import Path

import pytest
import zmq
from helpers import plan_for

from carq_rt import InputError, Node
from carq_rt.testbed.wire.endpoints import Endpoints, NodePart, is_local, load_endpoints
from carq_rt.testbed.wire.keys import load_key, make_key
from carq_rt.testbed.wire.messages import PARTS, ROLES
from carq_rt.testbed.wire.sockets import Sockets, require_protection

SAMPLE = Path(__file__).parents[1] / "formats" / "endpoints-v1.toml"


def test_the_sample_of_version_1_reads_as_ever():
    places = load_endpoints(SAMPLE)
    hub = "tcp://192.0.2.1:5770"
    assert list(map(places.radio_address, ROLES)) == [hub, "ipc:///run/relay-radio", hub]
    assert list(map(places.status_address, PARTS)) == [
        "tcp://source.example:5771",
        "tcp://[2001:db8::3]:5772",
        "tcp://127.0.0.1:5773",
        "tcp://192.0.2.1:5774",
    ]
    assert places.pmt_addresses("destination") == ("tcp://127.0.0.1:6000", "tcp://127.0.0.1:6001")
    assert places.node_keys() == {letter * 40 for letter in "cde"}
    assert places.all_keys() == {letter * 40 for letter in "abcde"}


def test_the_defaults_are_the_documented_ports_on_loopback():
    places = load_endpoints(None)
    addresses = [places.radio.address, *map(places.status_address, PARTS)]
    addresses += [address for role in ROLES for address in places.pmt_addresses(role)]
    ports = [*range(5770, 5775), *range(5780, 5786)]
    assert addresses == [f"tcp://127.0.0.1:{port}" for port in ports]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("version = 2", "this carq-rt reads up to 1; upgrade it"),
        ("[sorce]", "did you mean `source`"),
        ('[radio]\nadress = "ipc://a"', "did you mean `address`"),
        ('[radio]\naddress = "localhost:5770"', "write tcp://HOST:PORT"),
        ('[radio]\naddress = "tcp://localhost:99999"', "up to 65535"),
        ('[radio]\naddress = "udp://localhost:1"', "write tcp://HOST:PORT"),
        ('[radio]\naddress = "tcp://127.0.0.1:1;192.0.2.1:2"', "write tcp://HOST:PORT"),
        ("[radio]\naddress = 5770", r"radio\.address"),
        ('[relay]\nstatus = "tcp://127.0.0.1:5770"', "given twice"),
        ('[relay]\npublic_key = "short"', "40 characters"),
        (f'[relay]\npublic_key = "{"#" * 40}"', "40 characters"),
        (f'[relay]\npublic_key = "{"a" * 40}"', r"\[source\] has no `public_key`"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_endpoints(tmp_path / "bad.toml")


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "192.0.2.1", "127.0.0.1.example"])
def test_other_hosts_need_keys_or_leave(host):
    address = f"tcp://{host}:5770"
    with pytest.raises(InputError, match=r"keygen.*--insecure"):
        require_protection(address, protected=False)
    require_protection(address, protected=True)


@pytest.mark.parametrize("wire", ["pmt", "pmt-pub"])
@pytest.mark.parametrize("key", ["pmt_in", "pmt_out"])
def test_keys_are_not_advised_for_a_flowgraph_on_another_host(wire, key):
    addresses = {"status": "inproc://status", "pmt_in": "inproc://in", "pmt_out": "inproc://out"}
    source = NodePart(**addresses | {key: "tcp://*:5780"})
    with pytest.raises(InputError, match="GNU Radio's blocks take no keys"):
        Node(plan_for("direct"), "source", Endpoints(source=source), wire=wire)


def test_keys_are_advised_for_a_monitor_of_another_host():
    sockets = Sockets(Endpoints(), None, None, False)
    with pytest.raises(InputError, match="keygen"):
        sockets.client(zmq.SUB, "tcp://*:5771", None, {})


def test_what_counts_as_this_machine():
    local = ["tcp://127.0.0.1:1", "tcp://127.8.8.8:1", "tcp://[::1]:1", "tcp://localhost:1"]
    assert all(map(is_local, [*local, "ipc:///run/a", "inproc://a"]))


def test_a_key_file_is_private_and_never_replaced(tmp_path):
    public = make_key(path := tmp_path / "a.key")
    assert os.stat(path).st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="exists already"):
        make_key(path)
    assert load_key(path)[0] == public


def test_a_damaged_key_file_is_not_quoted(tmp_path):
    (path := tmp_path / "a.key").write_text("secret_key = " + "s3cret" * 6)
    with pytest.raises(InputError, match="40 characters") as caught:
        load_key(path)
    assert "s3cret" not in str(caught.value)


def test_the_key_must_be_the_one_listed(tmp_path):
    make_key(path := tmp_path / "a.key")
    with pytest.raises(InputError, match="pass this host's secret key"):
        Sockets(load_endpoints(SAMPLE), "relay", None, False)
    with pytest.raises(InputError, match=r"under \[relay\]"):
        Sockets(load_endpoints(SAMPLE), "relay", path, False)
