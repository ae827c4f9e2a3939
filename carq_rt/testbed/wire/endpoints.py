"""The endpoint file: where each part listens, and whose keys are allowed."""

import ipaddress
import re

from carq_rt.errors import InputError
from carq_rt.files.conversion import check_version, to_record
from carq_rt.files.disk import FilePath
from carq_rt.record import Record
from carq_rt.testbed.wire.keys import check_key
from carq_rt.testbed.wire.messages import NAMES, PARTS

VERSION = 1
_FIRST_PORT = 5770
# The status port of the relay of index 0, if it were numbered like the others.
_RELAY_PORTS = 5810
_TCP = re.compile(r"tcp://(\[[0-9A-Fa-f:.]+\]|[\w.-]+|\*):(\d{1,5})", re.ASCII)


def _check_address(name: str, address: str) -> None:
    tcp = _TCP.fullmatch(address)
    if not (0 < int(tcp[2]) < 65536 if tcp else re.fullmatch(r"(ipc|inproc)://[^\0*]+", address)):
        raise InputError(
            f"{name} is `{address}`; write tcp://HOST:PORT, with a port up to 65535, or ipc://PATH"
        )


class _Part(Record, frozen=True, kw_only=True, omit_defaults=True):
    status: str | None = None
    public_key: str | None = None

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            if (value := getattr(self, name)) is not None:
                check = check_key if name == "public_key" else _check_address
                self._store(name, value.strip())
                check(f"`{name}`", value.strip())


class RadioPart(_Part, frozen=True, kw_only=True, omit_defaults=True):
    address: str = f"tcp://127.0.0.1:{_FIRST_PORT}"


class NodePart(_Part, frozen=True, kw_only=True, omit_defaults=True):
    """`radio` overrides the shared radio's address. `pmt_in` and `pmt_out` are for the PMT wire."""

    radio: str | None = None
    pmt_in: str | None = None
    pmt_out: str | None = None


class Endpoints(Record, frozen=True, kw_only=True, omit_defaults=True):
    """Every address of one link. What is left out is on loopback."""

    version: int = VERSION
    monitor_keys: tuple[str, ...] = ()
    radio: RadioPart = RadioPart()
    source: NodePart = NodePart()
    relay: NodePart = NodePart()
    destination: NodePart = NodePart()
    relay1: NodePart = NodePart()
    relay2: NodePart = NodePart()
    relay3: NodePart = NodePart()
    relay4: NodePart = NodePart()
    relay5: NodePart = NodePart()
    relay6: NodePart = NodePart()
    relay7: NodePart = NodePart()

    def __post_init__(self) -> None:
        for key in self.monitor_keys:
            check_key("each of `monitor_keys`", key)
        listed = [name for name in NAMES if name in PARTS or self.part(name) != NodePart()]
        # A link without a relay need not give it a key.
        optional = ["relay"] if self.relay == NodePart() else []
        keyless = [name for name in listed if not (self.part(name).public_key or name in optional)]
        if keyless and self.all_keys():
            raise InputError(
                f"[{keyless[0]}] has no `public_key`, but others do; give every part one, "
                "made with `carq-rt keygen`"
            )
        bound = self.bound()
        if twice := {address for address in bound if bound.count(address) > 1}:
            raise InputError(f"{twice.pop()} is given twice; each socket needs its own address")

    def bound(self) -> list[str]:
        return [self.radio.address, *map(self.status_address, NAMES)]

    def part(self, name: str) -> _Part:
        part: _Part = getattr(self, name)
        return part

    def status_address(self, name: str) -> str:
        if given := self.part(name).status:
            return given
        if name in PARTS:
            return f"tcp://127.0.0.1:{_FIRST_PORT + 1 + PARTS.index(name)}"
        first, index = self.status_address("relay"), int(name.removeprefix("relay"))
        return f"tcp://127.0.0.1:{_RELAY_PORTS + index}" if tcp_host(first) else f"{first}{index}"

    def radio_address(self, role: str) -> str:
        return getattr(self, role).radio or self.radio.address

    def pmt_addresses(self, role: str) -> tuple[str, str]:
        """Where the flowgraph's PUSH sink binds, and where its PULL source connects."""
        part, port = getattr(self, role), _FIRST_PORT + 10 + 2 * NAMES.index(role)
        return (
            part.pmt_in or f"tcp://127.0.0.1:{port}",
            part.pmt_out or f"tcp://127.0.0.1:{port + 1}",
        )

    def node_keys(self) -> set[str]:
        return {key for name in NAMES if name != "radio" and (key := self.part(name).public_key)}

    def all_keys(self) -> set[str]:
        return {*self.node_keys(), *self.monitor_keys, *filter(None, [self.radio.public_key])}


def load_endpoints(path: FilePath | Endpoints | None) -> Endpoints:
    if path is None or isinstance(path, Endpoints):
        return path or Endpoints()
    from carq_rt.files.toml_file import read_toml

    document = read_toml(path)
    check_version(document.get("version", VERSION), VERSION, path)
    if not document:
        raise InputError(f"{path} is empty; give it the addresses, or leave out --endpoints")
    return to_record(document, Endpoints, str(path))


def tcp_host(address: str) -> str | None:
    found = _TCP.fullmatch(address)
    return found[1].strip("[]") if found else None


def is_local(address: str) -> bool:
    """Whether only this machine can be at the other end."""
    if (host := tcp_host(address)) is None or host == "localhost":
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def private_endpoints(prefix: str, radio: str | None = None) -> Endpoints:
    """Addresses that all start with `prefix`, except the radio's if that is given."""
    return Endpoints(
        radio=RadioPart(address=radio or f"{prefix}air", status=f"{prefix}radio"),
        source=NodePart(status=f"{prefix}source"),
        relay=NodePart(status=f"{prefix}relay"),
        destination=NodePart(status=f"{prefix}destination"),
    )
