"""A plan's tables for hosts without Python: a C header, or CSV."""

from __future__ import annotations

import csv
import io
import re
from importlib.resources import files
from string import Template

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan
from carq_rt.plan.policy import Segment, Table

DEFAULT_PREFIX = "carq"

_SILENCE = "silence"
_CSV_COLUMNS = (
    *("node", "from_db", "to_db", "mode", "mode_name", "rate"),
    *("power_db", "level_db", "min_power_db", "max_power_db"),
)


def c_header(plan: Plan, prefix: str = DEFAULT_PREFIX) -> str:
    """One header that decides as a `Controller` does before any feedback."""
    # Names with a leading or a doubled underscore are reserved for the compiler.
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", prefix):
        raise InputError(
            f"the prefix `{prefix}` does not suit C; start with a letter, and use letters and "
            "digits with single underscores between them, as in `uplink_v2`"
        )
    scenario = plan.scenario
    modes = [(_SILENCE, 0.0), *((mode.name, mode.rate) for mode in scenario.modes.modes)]
    template = Template(files("carq_rt.controller").joinpath("export.h.in").read_text("ascii"))
    # A float's repr has just the digits from which a compiler gets the same double.
    return template.substitute(
        prefix=prefix,
        PREFIX=prefix.upper(),
        mode_count=len(scenario.modes.modes),
        packet_bits=scenario.modes.packet_bits,
        min_power_db=repr(scenario.min_power_db),
        max_power_db=repr(scenario.max_power_db),
        modes="\n".join(f"    {{{_c_string(name)}, {rate!r}}}," for name, rate in modes),
        source=_c_rows(plan.source.segments),
        source_count=len(plan.source.segments) + 1,
        relay=_c_rows(plan.relay.segments),
        relay_count=len(plan.relay.segments) + 1,
    )


def _c_rows(segments: Table) -> str:
    rows = []
    for segment in (Segment(0.0, 0), *segments):
        inverts = segment.level_db is not None
        value = segment.level_db if inverts else segment.power_db if segment.mode else 0.0
        rows.append(f"    {{{segment.from_db!r}, {segment.mode}, {inverts:d}, {value!r}}},")
    return "\n".join(rows)


def _c_string(text: str) -> str:
    # Octal escapes end after three digits, unlike hexadecimal ones. `?` could start a trigraph.
    characters = (
        chr(byte) if 32 <= byte < 127 and byte not in b'"\\?' else f"\\{byte:03o}"
        for byte in text.encode(errors="replace")
    )
    return f'"{"".join(characters)}"'


def csv_tables(plan: Plan) -> str:
    """Both nodes' tables, a row for each range of SNR. An empty bound is no bound."""
    scenario = plan.scenario
    text = io.StringIO()
    writer = csv.DictWriter(text, _CSV_COLUMNS, lineterminator="\n")
    writer.writeheader()
    for node, policy in (("source", plan.source), ("relay", plan.relay)):
        bounds = [None, *(segment.from_db for segment in policy.segments), None]
        for index, segment in enumerate((Segment(0.0, 0), *policy.segments)):
            mode = scenario.modes.modes[segment.mode - 1] if segment.mode else None
            inverts = segment.level_db is not None
            writer.writerow(
                {
                    "node": node,
                    "from_db": bounds[index],
                    "to_db": bounds[index + 1],
                    "mode": segment.mode,
                    "mode_name": _csv_text(mode.name) if mode else _SILENCE,
                    "rate": mode.rate if mode else 0.0,
                    "power_db": segment.power_db,
                    "level_db": segment.level_db,
                    "min_power_db": scenario.min_power_db if inverts else None,
                    "max_power_db": scenario.max_power_db if inverts else None,
                }
            )
    return text.getvalue()


def _csv_text(name: str) -> str:
    """`name` on one line, for firmware's sake, and such that no spreadsheet runs it."""
    line = "".join(c if c.isprintable() else " " for c in name).strip()
    # Where the list separator is a semicolon, a cell starts after each one.
    return re.sub(r"(^|;)(?=[\s\"]*[-=+@])", r"\1'", line)
