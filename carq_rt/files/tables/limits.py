"""The sizes past which input is refused. docs/traces.md lists them."""

from carq_rt.errors import InputError

MAX_LINE_BYTES = 16 << 20
MAX_LOG_LINE = 4096
MAX_COLUMNS = 10_000
MAX_NESTING = 32
MAX_SAMPLES = 100_000_000
MAX_SERIES_CELLS = 5_000_000
MAX_STREAM_BYTES = 16 << 30
MAX_JSON_BYTES = 256 << 20
MAX_ARRAY_BYTES = 1 << 30

# Measurements compress 3 to 30 times. Far more, in a file of any size, is a decompression bomb.
MAX_PACKING_RATIO = 200
FREELY_UNPACKED_BYTES = 32 << 20


def check(origin: str, amount: float, limit: float, unit: str, remedy: str = "split it") -> None:
    if amount > limit:
        raise InputError(f"{origin} has over {limit:,.0f} {unit}, the limit; {remedy}")


def check_nesting(origin: str, depth: float) -> None:
    check(origin, depth, MAX_NESTING, "levels of nesting", "save the samples as a plain list")


def check_unpacked_size(origin: str, packed: int, unpacked: int, limit: int) -> None:
    check(origin, unpacked / 2**20, limit / 2**20, "MiB")
    if unpacked > FREELY_UNPACKED_BYTES:
        unit = "times its size packed into it"
        check(origin, unpacked / packed, MAX_PACKING_RATIO, unit, "save it uncompressed")
