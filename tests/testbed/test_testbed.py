"""``carq-rt node``, ``radio``, ``monitor`` and ``keygen``, each part in a process of its own."""

import signal
import subprocess
import time

import pytest
from testbed.in_memory import FIELD, link_plan, plan_for
from testbed.rig import COMMAND, RADIO_HOST, Rig, can_make_namespaces, namespaces

import carq_rt
from carq_rt.testbed.wire.messages import PARTS, ROLES

pytestmark = pytest.mark.network

needs_namespaces = pytest.mark.skipif(
    not can_make_namespaces(), reason="making network namespaces needs root and iproute2"
)


def check_ledger(rig):
    source, relay, ledger = map(rig.last_words, ROLES)
    assert source["offered"] == ledger["delivered"] + ledger["lost"] + ledger["pending"]
    assert relay["pending"] <= ledger["pending"]
    return source["offered"], ledger


@pytest.mark.slow
@pytest.mark.parametrize("libzmq", [False, True])
def test_each_part_in_turn_is_killed_and_taken_back(libzmq):
    with Rig(plan_for("optimal"), libzmq=libzmq) as rig:
        starters = {part: lambda part=part: rig.start(part) for part in PARTS}
        starters["destination"] = rig.start_witness
        for part in ("relay", "source", "radio", "destination"):
            starters[part]()
        rig.wait_for_traffic()
        for part in PARTS:
            rig.kill(part)
            if part == "relay":
                rig.wait_for_traffic()
            starters[part]()
            rig.wait_for(lambda part=part: rig.read(part, "slot") > 100)
            rig.wait_for_traffic()
        rig.kill("radio")
        rig.start("radio", "--slots", 300)
        offered, ledger = check_ledger(rig)
        seqs, right = zip(*rig.deliveries(), strict=True)
    assert all(right)
    assert len(set(seqs)) == len(seqs)
    # What never arrived is lost or pending. One frame may have arrived unacknowledged.
    assert 0 <= ledger["lost"] + ledger["pending"] - (offered - len(seqs)) <= 200


@pytest.mark.slow
def test_each_of_three_relays_in_turn_is_killed_and_taken_back():
    relays = ("relay", "relay1", "relay2")
    with Rig(link_plan("three relays")) as rig:
        for part in ("radio", *relays, "source"):
            rig.start(part)
        rig.start_witness()
        for victim in relays:
            rig.wait_for(lambda victim=victim: rig.read(victim, "airtime") > 0)
            rig.kill(victim)
            rig.wait_for_traffic(2000)
            rig.start(victim)
            rig.wait_for(lambda victim=victim: rig.read(victim, "airtime") > 0)
        watch = [*COMMAND, "monitor", "--endpoints", rig.endpoints, "--seconds", "2"]
        assert "relay2" in subprocess.run(watch, capture_output=True, text=True, check=True).stdout
        rig.kill("radio")
        rig.start("radio", "--slots", 300)
        source, ledger = rig.last_words("source"), rig.last_words("destination")
        seqs, right = zip(*rig.deliveries(), strict=True)
    assert source["offered"] == ledger["delivered"] + ledger["lost"] + ledger["pending"]
    assert all(right)
    assert len(set(seqs)) == len(seqs) == ledger["delivered"] > 0.95 * source["offered"]


@pytest.mark.slow
def test_plans_change_on_a_signal_and_the_monitor_shows_it():
    with Rig(plan_for("paper")) as rig:
        rig.start("radio", "--phy-loss-db", -40)
        for role in ROLES:
            rig.start(role, *["--record", rig.folder / "csi.csv"] * (role == "destination"))
        rig.wait_for_traffic()
        rig.plan.write_text("{}")
        rig.running["source"].send_signal(signal.SIGUSR1)
        rig.wait_for(lambda: "keeping the old plan" in rig.log("source"))
        rig.wait_for_traffic()
        assert rig.read("source", "scheme") == "paper"
        plan_for("optimal").save(rig.plan)
        for role in ROLES:
            rig.wait_for(lambda role=role: rig.read(role, "slot") > 0)
            rig.running[role].send_signal(signal.SIGUSR1)
            rig.wait_for(lambda role=role: rig.read(role, "scheme") == "optimal")
        rig.wait_for_traffic()
        watch = [*COMMAND, "monitor", "--endpoints", rig.endpoints, "--seconds", "2"]
        rig.spawn("monitor", [*watch, "--json"])
        screen = subprocess.run(watch, capture_output=True, text=True, check=True).stdout
        heard = rig.last_words("monitor")
        for part, number in zip(PARTS[::-1], [signal.SIGINT, signal.SIGTERM] * 2, strict=True):
            rig.running[part].send_signal(number)
            last = rig.last_words(part)
            assert last["slot"] >= heard[part]["slot"]
            assert last.get("lost", 0) == 0
        assert carq_rt.read_trace(rig.folder / "csi.csv", column="rd_snr_db").count > 100
        assert not [path for path in rig.folder.iterdir() if path.is_socket()]
    for words in (
        "SNR",
        "mode",
        "power",
        "queue",
        "SNR offset",
        "power price",
        "0 lost",
        "Latency: median",
    ):
        assert words in screen


@pytest.mark.parametrize("libzmq", [False, True])
def test_another_mode_table_is_refused_at_both_ends(libzmq):
    other = plan_for("direct", FIELD.replace(modes=carq_rt.load_modes("80211a")))
    with Rig(plan_for("direct"), libzmq=libzmq) as rig:
        other.save(rig.folder / "other.json")
        rig.start("radio")
        rig.start("source", "--plan", rig.folder / "other.json")
        for part in ("radio", "source"):
            rig.wait_for(lambda part=part: "another mode table" in rig.log(part))
        assert rig.read("radio", "present") == []


def intrude(rig):
    """Start a second source, whose own endpoint file lists a key that the radio's does not."""
    made = subprocess.run(
        [*COMMAND, "keygen", rig.folder / "odd.key"], capture_output=True, text=True
    )
    lines = rig.endpoints.read_text().splitlines()
    at = lines.index("[source]")
    lines[at + 1 : at + 3] = f'status = "ipc://{rig.folder}/odd"', made.stdout
    (rig.folder / "odd.toml").write_text("\n".join(lines))
    files = ["--endpoints", rig.folder / "odd.toml", "--key", rig.folder / "odd.key"]
    rig.spawn("stranger", [*COMMAND, "node", "source", "--plan", rig.plan, "--json", *files])
    rig.wait_for(lambda: "refused key" in rig.log("radio"))


@pytest.mark.slow
def test_a_client_with_an_unknown_key_or_none_changes_nothing():
    import zmq

    plan = plan_for("optimal")
    with Rig(plan, keys=True) as rig, zmq.Context() as context:
        rig.start("radio", "--slots", 600, "--seed", 2)
        intrude(rig)
        with context.socket(zmq.DEALER) as keyless:
            keyless.linger, keyless.routing_id = 0, b"source"
            keyless.connect(f"ipc://{rig.folder}/air")
            keyless.send(b"garbage")
            rig.start("relay")
            rig.wait_for(lambda: rig.read("radio", "present") == ["relay"])
            rig.start("destination")
            rig.start("source")
            offered, ledger = check_ledger(rig)
        radio = rig.last_words("radio")
        rig.running["stranger"].terminate()
        assert rig.last_words("stranger")["slot"] == -1
    assert radio["dropped"]["malformed"] == 0
    # Only a machine so busy that a node stalls for half a second can cost a slot.
    if radio["deadline_misses"] == radio["dropped"]["stale"] == 0:
        result = carq_rt.simulate(plan, slots=600, seed=2)
        assert (offered, ledger["delivered"]) == (result.offered, result.delivered)


@needs_namespaces
@pytest.mark.slow
def test_hosts_with_keys_survive_a_partition():
    with (
        namespaces() as (hosts, plug),
        Rig(plan_for("optimal"), radio=f"tcp://{RADIO_HOST}:5770", keys=True, hosts=hosts) as rig,
    ):
        for part in PARTS:
            rig.start(part)
        rig.wait_for_traffic()
        intrude(rig)
        for part in ("radio", "destination"):
            plug(part, False)
            time.sleep(2)
            rig.wait_for(lambda: "destination" not in rig.read("radio", "present"))
            plug(part, True)
            rig.wait_for(lambda: rig.read("radio", "present") == list(ROLES))
            rig.wait_for_traffic()
        assert "the source is back" not in rig.log("radio")
        rig.kill("radio")
        rig.start("radio", "--slots", 300)
        offered, ledger = check_ledger(rig)
    assert ledger["delivered"] > 0.95 * offered


@needs_namespaces
def test_another_host_needs_keys_or_the_flag():
    with (
        namespaces() as (hosts, _),
        Rig(plan_for("direct"), radio=f"tcp://{RADIO_HOST}:5770", hosts=hosts) as rig,
    ):
        for part in ("radio", "source"):
            assert rig.start(part).wait() == 2
            assert "--insecure" in rig.log(part)
            rig.start(part, "--insecure")
        rig.wait_for(lambda: rig.read("radio", "present") == ["source"])
