"""The rates that ``carq-rt modes fit --rate`` gives to measured modes."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from carq_rt.errors import InputError, require_number, suggest
from carq_rt.files.tables.cell_notation import count_of, quote, some_of
from carq_rt.files.tables.column_names import words
from carq_rt.modes.built_in import BUILT_IN_TABLES
from carq_rt.modes.file import load_modes

_RATE = re.compile(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)(?:/([1-9][0-9]{0,5}))?\s*")


def given_rates(option: str, modes: Sequence[tuple[str, float]], *, from_one: bool) -> list[float]:
    """A rate for each of `modes`, which are names with the file's rate or NaN.

    `option` lists rates or names a table. Modes with plain numbers count `from_one`, or from 0.
    """
    matches = [_RATE.fullmatch(text) for text in option.split(",")]
    if not all(matches):
        return _from_table(option, [name for name, _ in modes], from_one)
    listed = [float(match[1]) / float(match[2] or 1) for match in matches if match]
    listed = [require_number("--rate", rate, 1e-3, 64) for rate in listed]
    if len(listed) == len(modes):
        return listed
    lacking = [name for name, rate in modes if math.isnan(rate)]
    if len(listed) != len(lacking):
        wanted = lacking or [name for name, _ in modes]
        raise InputError(
            f"--rate gives {count_of(len(listed), 'rate')} for {count_of(len(wanted), 'mode')} "
            f"({some_of(wanted, 8)}); give one for each in that order, with decimal points"
        )
    return [listed.pop(0) if math.isnan(rate) else rate for _, rate in modes]


def _from_table(table: str, names: list[str], from_one: bool) -> list[float]:
    if table.lower() not in BUILT_IN_TABLES and not table.lower().endswith(".toml"):
        raise InputError(
            f"--rate takes numbers, as in `1,1.5`, or a table, not {quote(table)}; "
            + suggest(table, BUILT_IN_TABLES)
        )
    entries = load_modes(table).modes
    rates = [mode.rate for mode in entries]
    by_name = {"".join(words(mode.name)): mode.rate for mode in entries}
    found = [
        by_name.get("".join(words(name))) or _by_number(name, rates, from_one) for name in names
    ]
    if not any(found) and len(names) == len(rates):
        return rates
    if None in found:
        raise InputError(
            f"mode {quote(names[found.index(None)])} is not in {quote(table)} by name or by MCS "
            "number; list the rates instead, as in `--rate 1,1.5`"
        )
    return [rate for rate in found if rate]


def _by_number(name: str, rates: list[float], from_one: bool) -> float | None:
    """An MCS counts from 0, as in the standards. A mode counts from 1, as in a plan."""
    found = re.search(r"(?:^(?=\d+$)|(mcs|mode) )(\d{1,3})\b", " ".join(words(name)))
    if not found:
        return None
    place = int(found[2]) - (found[1] == "mode" if found[1] else from_one)
    return rates[place] if 0 <= place < len(rates) else None
