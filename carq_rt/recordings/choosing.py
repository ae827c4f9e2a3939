"""Choosing columns that the user did not name, but only where one is the evident choice."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from carq_rt.errors import InputError
from carq_rt.recordings.cells import as_texts, glance
from carq_rt.recordings.names import listing, names_counter, names_snr, names_time, stem, words
from carq_rt.recordings.notation import read_time
from carq_rt.recordings.sheet import Sheet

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
_JUDGED = 200


def has_numbers(sheet: Sheet, position: int) -> bool:
    """Whether a column starts with any numbers. A lone setting beside series does not count."""
    values = glance(sheet.peek(position))
    return len(values) > sheet.has_scalars and bool(np.isfinite(values).any())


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
    named = _without_settings(sheet, named) if sheet.has_scalars else named
    derived = _with_word(sheet, named, _DERIVED)
    named = [position for position in named if position not in derived]
    averages = _with_word(sheet, named, _AVERAGES)
    return [position for position in named if position not in averages] or named


def _without_settings(sheet: Sheet, positions: list[int]) -> list[int]:
    """A single number beside a series is a setting, whatever its name."""
    series = [at for at in positions if len(glance(sheet.peek(at))) > 1]
    if series or not any(has_numbers(sheet, at) for at in range(min(len(sheet.names), _JUDGED))):
        return series or positions
    return []


def _is_axis(sheet: Sheet, position: int) -> bool:
    name = sheet.names[position]
    if name:
        return names_time(name) or names_counter(name)
    values = glance(sheet.peek(position))
    return len(values) >= _EVIDENT_ROWS and bool((values[1:] > values[:-1]).all())


def _holds_more(sheet: Sheet, position: int) -> bool:
    """Whether a column holds anything but times."""
    texts = as_texts(sheet.peek(position)).distinct
    named_time = names_time(sheet.names[position])
    return not named_time and any(text.strip() and read_time(text) is None for text in texts)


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
        numeric = [at for at in everything[:_JUDGED] if has_numbers(sheet, at)]
    others = numeric if sheet.names == [""] else [at for at in numeric if not _is_axis(sheet, at)]
    if len(others) == 1:
        name = sheet.names[others[0]]
        plain = "".join(stem(name.rpartition(".")[2])) in _PLAIN
        # Without names, the other columns may be pieces of the series that did not read as such.
        unsure = not name and any(
            _holds_more(sheet, at) for at in everything[:_JUDGED] if at != others[0]
        )
        if (plain or len(numeric) == 1) and not (unsure and len(glance(sheet.peek(others[0]))) < 2):
            if not plain or unsure:
                warn(
                    f"column {sheet.label(others[0])} was read as the SNR, though no name says "
                    "it is; confirm it with --column"
                )
            return others[0]
    raise InputError(_no_evident_column(sheet, numeric or everything, powers))


def _no_evident_column(sheet: Sheet, numeric: list[int], powers: list[int]) -> str:
    if not any(sheet.names):
        hint = ""
        if len(sheet.names) == 2 and sheet.form.endswith("commas, no header"):
            hint = ", or if those are decimal commas, add a first line that says `snr`"
        return (
            f"{sheet.origin} has {len(sheet.names)} columns without names; choose the SNR by its "
            f"position, as in --column {numeric[:2][-1] + 1}{hint}"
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
