"""Choosing columns that the user did not name, but only where one is the evident choice."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from carq_rt.model.errors import InputError
from carq_rt.traces.cells import glance
from carq_rt.traces.names import listing, names_counter, names_snr, names_time, stem, words
from carq_rt.traces.sheet import Sheet

_AVERAGES = {"avg", "average", "mean", "median", "filtered", "smoothed", "ewma", "reported"}
_DERIVED = {
    *("min", "max", "std", "stdev", "stddev", "var", "variance", "count", "target", "threshold"),
    *(
        "margin",
        "offset",
        "gap",
        "error",
        "delta",
        "required",
        "unit",
        "valid",
        "step",
        "neighbour",
    ),
}
_POWERS = {"signal", "rssi", "rsrp", "rss", "power", "rscp", "level"}
_PLAIN = {"", "value", "values", "data", "db", "y", "samples", "trace"}
_EVIDENT_ROWS = 8


def has_numbers(sheet: Sheet, position: int) -> bool:
    """Whether a column starts with any numbers. A lone setting beside series does not count."""
    values = glance(sheet.peek(position))
    return len(values) > sheet.has_scalars and not np.isnan(values).all()


def link_column(sheet: Sheet, link: str) -> int | None:
    """The column that is named for one of the three links, such as ``rd_snr_db``."""
    found = [
        position
        for position, name in enumerate(sheet.names)
        if "".join(stem(name)) in (link, f"{link}snr", f"snr{link}", f"{link}sinr", f"sinr{link}")
    ]
    return found[0] if len(found) == 1 else None


def _with_word(sheet: Sheet, positions: list[int], vocabulary: set[str]) -> list[int]:
    def has_word(name: str) -> bool:
        leaf = name.rpartition(".")[2] if names_snr(name.rpartition(".")[2]) else name
        parts = [part.removesuffix("snr").removesuffix("sinr") for part in words(leaf)]
        return bool(vocabulary.intersection(parts))

    return [position for position in positions if has_word(sheet.names[position])]


def _snr_candidates(sheet: Sheet) -> list[int]:
    """The columns named as an SNR, without those derived from another."""
    named = [position for position, name in enumerate(sheet.names) if names_snr(name)]
    # srsRAN's base stations head the SINR of the uplink's data channel with the channel's name.
    if not named and "pusch" in sheet.names:
        return [sheet.names.index("pusch")]
    derived = _with_word(sheet, named, _DERIVED)
    named = [position for position in named if position not in derived]
    averages = _with_word(sheet, named, _AVERAGES)
    named = [position for position in named if position not in averages] or named
    if len(named) > 1 and sheet.has_scalars:
        # A single number beside a series is a setting.
        named = [at for at in named if len(glance(sheet.peek(at))) > 1] or named
    return named


def _is_axis(sheet: Sheet, position: int) -> bool:
    name = sheet.names[position]
    if name:
        return names_time(name) or names_counter(name)
    values = glance(sheet.peek(position))
    return len(values) >= _EVIDENT_ROWS and bool((values[1:] > values[:-1]).all())


def choose_snr(sheet: Sheet, *, power: bool, warn: Callable[[str], None]) -> int:
    """The SNR column, or with `power` that of the received power, from which noise is taken."""
    everything = list(range(len(sheet.names)))
    powers = [at for at in _with_word(sheet, everything, _POWERS) if not names_snr(sheet.names[at])]
    noises = _with_word(sheet, powers, {"noise"})
    candidates = [at for at in powers if at not in noises] if power else _snr_candidates(sheet)
    if len(candidates) == 1:
        return candidates[0]
    if not power and (direct := link_column(sheet, "sd")) is not None:
        return direct
    if candidates:
        raise InputError(
            f"{sheet.origin} has several columns that may be the {'signal' if power else 'SNR'}: "
            f"{listing(sheet.names, candidates)}; choose one with --column"
        )
    numeric = everything
    if len(everything) > 1:
        numeric = [at for at in everything[:200] if has_numbers(sheet, at)]
    others = numeric if len(everything) == 1 else [at for at in numeric if not _is_axis(sheet, at)]
    if len(others) == 1:
        name = sheet.names[others[0]]
        plain = "".join(stem(name.rpartition(".")[2])) in _PLAIN
        if plain or len(numeric) == 1:
            if not plain or (len(numeric) > 1 and not any(sheet.names)):
                warn(
                    f"column {sheet.label(others[0])} was read as the SNR, though no name says "
                    "it is; confirm it with --column"
                )
            return others[0]
    raise InputError(_no_evident_column(sheet, numeric or everything, powers))


def _no_evident_column(sheet: Sheet, numeric: list[int], powers: list[int]) -> str:
    if not any(sheet.names):
        hint = ""
        if len(sheet.names) == 2 and "commas" in sheet.form:
            hint = ", or if those are decimal commas, add a first line that says `snr`"
        return (
            f"{sheet.origin} has {len(sheet.names)} columns without names; choose the SNR by its "
            f"position, as in --column {numeric[-1] + 1}{hint}"
        )
    hint = "; from a received power, take the noise with --minus or --noise-dbm" if powers else ""
    return (
        f"{sheet.origin} has no column named as an SNR; choose one with --column from "
        f"{listing(sheet.names, numeric)}{hint}"
    )


def choose_index(sheet: Sheet, beside: int, test: Callable[[str], bool]) -> int | None:
    """The first column whose name passes `test` and that has a cell for each row of `beside`."""
    found = (at for at, name in enumerate(sheet.names) if at != beside and test(name))
    return next((at for at in found if sheet.lines_up(beside, at)), None)
