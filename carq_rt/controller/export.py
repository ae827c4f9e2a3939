"""A plan for hosts without Python: whole for libcarq, or its tables as a C header or CSV."""

import csv
import io
import os
import re
from importlib.resources import files
from itertools import pairwise
from string import Template

from carq_rt.controller.binary_plan import binary_plan, node_tables, segment_rows, whole_table
from carq_rt.errors import InputError, require_choice, require_type
from carq_rt.files.disk import FilePath, atomic_write
from carq_rt.plan.plan import Plan, named_tables, policy_of, protocol_of
from carq_rt.plan.policy import Policy, Segment, Table

DEFAULT_PREFIX = "carq"

_FORMAT_BY_SUFFIX = {".h": "c", ".hpp": "c", ".csv": "csv", ".bin": "bin"}
_CSV_HEADER = (
    "node,from_db,to_db,mode,mode_name,rate,power_db,level_db,min_power_db,max_power_db,value\n"
)


def export_plan(
    plan: Plan,
    path: FilePath | None = None,
    *,
    format: str | None = None,
    prefix: str | None = None,
) -> bytes:
    """What ``carq-rt export`` writes, which is also saved to `path` if that is given.

    `format` is "bin" for libcarq, "c" for a header whose names start with `prefix`, or "csv". By
    default it follows the ending of `path`.

    Examples
    --------
    >>> import carq_rt
    >>> export_plan(carq_rt.make_plan(scheme="direct"), format="csv")[:12]
    b'node,from_db'
    """
    plan = require_type("plan", plan, Plan)
    form = format_for(path, format)
    if form != "c" and prefix is not None:
        raise InputError(f"--prefix names things in a C header; leave it out for {form}")
    if form == "c":
        data = c_header(plan, DEFAULT_PREFIX if prefix is None else prefix).encode()
    else:
        data = binary_plan(plan) if form == "bin" else csv_tables(plan).encode()
    if path is not None:
        with atomic_write(path) as file:
            file.write(data)
    return data


def format_for(path: FilePath | None, given: str | None) -> str:
    form = given or _FORMAT_BY_SUFFIX.get(os.path.splitext(path or "")[1].lower())
    if form is None:
        raise InputError("give --format bin, --format c or --format csv")
    return require_choice("format", form.lower(), ("bin", "c", "csv"))


def c_header(plan: Plan, prefix: str = DEFAULT_PREFIX) -> str:
    """One header that decides as a `Controller` does before any feedback."""
    # Names with a leading or a doubled underscore are reserved for the compiler.
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", prefix):
        raise InputError(
            f"the prefix `{prefix}` does not suit C; start with a letter, and use letters and "
            "digits with single underscores between them, as in `uplink_v2`"
        )
    scenario = plan.scenario
    template = Template(files("carq_rt.controller").joinpath("export.h.in").read_text("ascii"))
    arrays: dict[Table, str] = {}

    def entries(policy: Policy, count: int) -> str:
        """The first `count` of a node's tables. A missing last-try table is the usual one."""
        usual, last, via, via_last = node_tables(plan, policy)
        via = via or (Segment(0.0, 0),)
        tables = (usual, last or usual, via, via_last or via)[:count]
        names = [arrays.setdefault(table, f"{prefix}_segments_{len(arrays)}") for table in tables]
        return ", ".join(f"{{{n}, {len(t)}}}" for n, t in zip(names, tables, strict=True))

    source = entries(plan.source, 4)
    relays = [entries(policy_of(plan, "relay", i), 2) for i in range(max(scenario.relays, 1))]
    return template.substitute(
        prefix=prefix,
        PREFIX=prefix.upper(),
        mode_count=len(scenario.modes.modes),
        packet_bits=scenario.modes.packet_bits,
        min_power_db=scenario.min_power_db,
        max_power_db=scenario.max_power_db,
        modes="\n".join(f"    {{{_c_string(name)}, {rate!r}}}," for name, rate in _modes(plan)),
        max_transmissions=protocol_of(plan).transmissions,
        relays=len(relays),
        tables="\n".join(_c_array(prefix, name, table) for table, name in arrays.items()),
        source=source,
        relay="\n".join(f"    {{{policy}}}," for policy in relays),
    )


def _modes(plan: Plan) -> list[tuple[str, float]]:
    """Names and rates, by mode number."""
    return [("silence", 0.0), *((mode.name, mode.rate) for mode in plan.scenario.modes.modes)]


def _c_array(prefix: str, name: str, table: Table) -> str:
    # `str` gives enough digits for a compiler to read back the same double.
    fields = (", ".join(map(str, (*row, value))) for *row, _per, value in segment_rows(table))
    rows = "".join(f"    {{{text}}},\n" for text in fields)
    return f"static const {prefix}_segment {name}[] = {{\n{rows}}};\n"


def _c_string(text: str) -> str:
    # Octal escapes end after three digits, unlike hexadecimal ones. `?` could start a trigraph.
    characters = (
        chr(byte) if 32 <= byte < 127 and byte not in b'"\\?' else f"\\{byte:03o}"
        for byte in text.encode(errors="replace")
    )
    return f'"{"".join(characters)}"'


def csv_tables(plan: Plan) -> str:
    """Every table, a row for each range of SNR. An empty bound is no bound."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    modes = _modes(plan)
    for name, segments in named_tables(plan).items():
        node = name.replace(", ", ".").replace(" ", "_")
        rows = whole_table(segments, plan.scenario, plan.scenario.silence or "via" in name)
        bounds = pairwise([None, *(segment.from_db for segment in rows[1:]), None])
        for span, segment in zip(bounds, rows, strict=True):
            mode_name, rate = modes[segment.mode]
            mode = segment.mode, _csv_text(mode_name), rate
            inverted = segment.level_db, plan.scenario.min_power_db, plan.scenario.max_power_db
            level = (None,) * 3 if segment.level_db is None else inverted
            writer.writerow((node, *span, *mode, segment.power_db, *level, segment.value))
    return _CSV_HEADER + text.getvalue()


def _csv_text(name: str) -> str:
    """`name` on one line, for simple parsers, and escaped so that no spreadsheet runs it."""
    line = "".join(c if c.isprintable() else " " for c in name).strip()
    # Where the list separator is a semicolon, a cell starts after each one.
    return re.sub(r"(^|;)(?=[\s\"]*[-=+@])", r"\1'", line)
