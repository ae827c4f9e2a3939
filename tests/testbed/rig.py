"""Parts started singly through the real commands, as on a testbed, and watched from outside."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.wire.endpoints import load_endpoints
from carq_rt.testbed.wire.keys import make_key
from carq_rt.testbed.wire.messages import PARTS
from carq_rt.testbed.wire.sockets import Sockets
from carq_rt.testbed.wire.status import Watcher

COMMAND = [sys.executable, "-m", "carq_rt"]
# Only a hung run takes this long, so a busy machine fails no test.
PATIENCE_S = 60
RADIO_HOST = "10.77.0.4"

# A destination on the public interface, whose record of deliveries outlives SIGKILL.
WITNESS = """
import json, sys, carq_rt
plan, endpoints, path = sys.argv[1:]
log = open(path, "ab", buffering=0)
def deliver(seq, data):
    log.write(b"%d %d\\n" % (seq, data == (seq.to_bytes(8, "little") * 17)[:130]))
with carq_rt.Node(carq_rt.Plan.load(plan), "destination", endpoints, deliver=deliver) as node:
    node.serve()
    print(json.dumps(node.status()))
"""


def _set_signals():
    """The alarm survives exec, so a part ends by itself even if the test was killed.

    Under nohup a part would inherit an ignored SIGHUP, so that signal is reset.
    """
    signal.alarm(900)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


def wait_until(condition):
    end = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.01)


@contextmanager
def serving(node):
    """`node` at work in a thread of its own."""
    (thread := threading.Thread(target=node.serve)).start()
    try:
        yield node
    finally:
        node.stop()
        thread.join()
        node.close()


class Rig(ExitStack):
    def __init__(self, plan, *, radio=None, keys=False, hosts=None, libzmq=False):
        super().__init__()
        self.folder = Processes(self).folder
        self.plan, self.endpoints = self.folder / "plan.json", self.folder / "endpoints.toml"
        self.keys, self.hosts, self.running = keys, hosts or {}, {}
        self.options = ["--libzmq"] * libzmq
        plan.save(self.plan)
        lines = [f'monitor_keys = ["{make_key(self.folder / "monitor.key")}"]'] if keys else []
        for part in PARTS:
            lines += [f"[{part}]", f'status = "ipc://{self.folder}/{part}"']
            lines += [f'public_key = "{make_key(self.folder / f"{part}.key")}"'] if keys else []
        lines.append(f'address = "{radio or f"ipc://{self.folder}/air"}"')
        self.endpoints.write_text("\n".join(lines))
        places = load_endpoints(self.endpoints)
        key = self.folder / "monitor.key" if keys else None
        self.watcher = Watcher(self.enter_context(closing(Sockets(places, None, key, False))))

    def start(self, part, *options, name=None, command=COMMAND):
        words = ["radio"] if part == "radio" else ["node", part.rstrip("1234567")]
        words += ["--index", part[-1]] if part[-1].isdigit() else []
        words += ["--plan", self.plan, "--endpoints", self.endpoints, "--json", *self.options]
        words += ["--key", self.folder / f"{part}.key"] if self.keys else []
        return self.spawn(name or part, [*command, *words, *options])

    def start_witness(self):
        words = [self.plan, self.endpoints, self.folder / "deliveries"]
        return self.spawn("destination", [sys.executable, "-c", WITNESS, *words])

    def deliveries(self):
        """Each delivered packet's number, and whether its data was right."""
        lines = (self.folder / "deliveries").read_text().splitlines()
        return [(int(seq), right == "1") for seq, right in map(str.split, lines)]

    def spawn(self, name, words):
        inside = ["ip", "netns", "exec", self.hosts[name]] if name in self.hosts else []
        with open(self.folder / f"{name}.log", "ab") as log:
            process = subprocess.Popen(
                [*inside, *map(str, words)],
                stdout=subprocess.PIPE,
                stderr=log,
                preexec_fn=_set_signals,
            )
        self.enter_context(process)
        self.callback(process.kill)
        self.running[name] = process
        return process

    def kill(self, part):
        self.running[part].kill()
        self.running[part].wait()
        self.listen(0.05)
        self.watcher.latest.pop(part, None)

    def log(self, part):
        return (self.folder / f"{part}.log").read_text()

    def listen(self, seconds):
        return list(self.watcher.watch(seconds))

    def read(self, part, name):
        self.wait_for(lambda: part in self.watcher.latest)
        return self.watcher.latest[part][name]

    def wait_for(self, condition):
        end = time.monotonic() + PATIENCE_S
        while not condition():
            logs = "".join(map(self.log, self.running))
            assert time.monotonic() < end, f"gave up waiting\n{self.watcher.latest}\n{logs}"
            self.listen(0.02)

    def wait_for_traffic(self, packets=500):
        """Until that many more packets are delivered than a status from now on shows."""
        self.listen(0.01)
        self.watcher.latest.pop("destination", None)
        before = self.read("destination", "delivered")
        if before == 0:
            self.wait_for(lambda: self.read("destination", "delivered"))
            before = self.read("destination", "delivered")
        self.wait_for(lambda: self.read("destination", "delivered") >= before + packets)

    def last_words(self, part):
        output, _ = self.running[part].communicate(timeout=PATIENCE_S)
        assert self.running[part].returncode == 0, self.log(part)
        return json.loads(output)


def can_make_namespaces():
    try:
        return subprocess.run(["ip", "netns", "list"], capture_output=True).returncode == 0 and (
            subprocess.run(["unshare", "--net", "--mount", "true"]).returncode == 0
        )
    except FileNotFoundError:
        return False


@contextmanager
def namespaces():
    """A host for each part and for a stranger, on a bridge that leads nowhere else.

    Gives their names, and a function that silently cuts a host off or joins it again.
    """
    prefix = f"carq-{os.getpid()}"
    hosts = {name: f"{prefix}-{name}" for name in (*PARTS, "stranger")}

    def ip(line):
        subprocess.run(["ip", *line.split()], check=True)

    def plug(name, connected):
        ip(f"-n {prefix} link set {name} {'master switch' if connected else 'nomaster'}")

    with ExitStack() as stack:
        for namespace in (prefix, *hosts.values()):
            ip(f"netns add {namespace}")
            stack.callback(ip, f"netns delete {namespace}")
        ip(f"-n {prefix} link add switch up type bridge")
        for number, (name, host) in enumerate(hosts.items(), 1):
            ip(f"-n {prefix} link add name {name} up type veth peer name eth0 netns {host}")
            ip(f"-n {host} address add 10.77.0.{number}/24 dev eth0")
            ip(f"-n {host} link set eth0 up")
            plug(name, True)
        yield hosts, plug


def descendants(pid):
    """The ids of a process's children, from Linux's /proc."""
    return [int(n) for n in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
