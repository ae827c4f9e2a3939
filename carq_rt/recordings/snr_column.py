"""Which column holds the SNR, if the user named none and one is the evident choice."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.column_names import listing, names_counter, names_time, stem, words
from carq_rt.files.tables.column_values import as_texts, loose_numbers
from carq_rt.files.tables.overview import choice_needed
from carq_rt.files.tables.table import Table
from carq_rt.files.tables.time_stamps import read_time
from carq_rt.recordings.selection import Selection

_SNR = re.compile(r"(?:^| )(?:[a-z]{0,5}(?:snr|sinr|snir|cinr)s?(?:db|lin)?|es n[o0]?)(?: |$)")
_SPELLED_OUT = re.compile(r"signal (?:to )?(?:interference (?:plus |and )?)?noise")
_AVERAGES = {"avg", "average", "mean", "median", "filtered", "smoothed", "ewma", "reported"}
_DERIVED = {"min", "max", "std", "stdev", "stddev", "var", "variance", "count", "error", "delta"}
_DERIVED |= {"target", "threshold", "margin", "offset", "gap", "required", "unit", "valid", "step"}
_DERIVED |= {"neighbour"}
_POWERS = {"signal", "rssi", "rsrp", "rss", "power", "rscp", "level"}
_PLAIN = {"", "value", "values", "data", "db", "y", "samples", "trace"}
_EVIDENT_ROWS = 8
_JUDGED = 200


def names_snr(name: str) -> bool:
    text = " ".join(words(name))
    return bool(_SNR.search(text) or _SPELLED_OUT.search(text))


def names_ebn0(name: str) -> bool:
    """Whether `name` says energy per bit, not per symbol, over the noise density."""
    return bool(
        re.search(
            r"(?:^| |snr)e ?b ?(?:over )?n ?[o0]|snr (?:per )?(?:bit|b)\b", " ".join(words(name))
        )
    )


def names_level(name: str) -> bool:
    """Whether `name` is that of an SNR or of a received power."""
    return names_snr(name) or not _POWERS.isdisjoint(words(name))


def has_numbers(table: Table, position: int) -> bool:
    """Whether a column starts with any numbers. A lone setting beside series does not count."""
    values = loose_numbers(table.peek(position))
    return len(values) > table.has_scalars and bool(np.isfinite(values).any())


def link_column(table: Table, link: str) -> int | None:
    """The column that is named for one of the three links, such as ``rd_snr_db``."""
    found = [
        position
        for position, name in enumerate(table.names)
        if "".join(stem(name)) in (link, f"{link}snr", f"snr{link}", f"{link}sinr", f"sinr{link}")
    ]
    return found[0] if len(found) == 1 else None


def _with_word(table: Table, positions: list[int], vocabulary: set[str]) -> list[int]:
    def has_word(name: str) -> bool:
        leaf = name.rpartition(".")[2] if names_snr(name.rpartition(".")[2]) else name
        parts = [part.removesuffix("snr").removesuffix("sinr") for part in words(leaf)]
        return bool(vocabulary.intersection(parts))

    return [position for position in positions if has_word(table.names[position])]


def _snr_candidates(table: Table) -> list[int]:
    """The columns named as an SNR, without those derived from another."""
    named = [position for position, name in enumerate(table.names) if names_snr(name)]
    # srsRAN's base stations head the SINR of the uplink's data channel with the channel's name.
    if not named and "pusch" in table.names:
        return [table.names.index("pusch")]
    named = _without_settings(table, named) if table.has_scalars else named
    derived = _with_word(table, named, _DERIVED)
    named = [position for position in named if position not in derived]
    averages = _with_word(table, named, _AVERAGES)
    return [position for position in named if position not in averages] or named


def _without_settings(table: Table, positions: list[int]) -> list[int]:
    """A single number beside a series is a setting, whatever its name."""
    series = [at for at in positions if len(loose_numbers(table.peek(at))) > 1]
    if series or not any(has_numbers(table, at) for at in range(min(len(table.names), _JUDGED))):
        return series or positions
    return []


def _is_axis(table: Table, position: int) -> bool:
    name = table.names[position]
    if name:
        return names_time(name) or names_counter(name)
    values = loose_numbers(table.peek(position))
    return len(values) >= _EVIDENT_ROWS and bool((values[1:] > values[:-1]).all())


def _holds_more_than_times(table: Table, position: int) -> bool:
    texts = as_texts(table.peek(position)).distinct
    named_time = names_time(table.names[position])
    return not named_time and any(text.strip() and read_time(text) is None for text in texts)


def choose_snr(table: Table, selection: Selection, warn: Callable[[str], None]) -> int:
    """The SNR's column, or that of the received power if noise is to be taken off it."""
    if selection.column is not None:
        return table.find(selection.column)
    everything, power = list(range(len(table.names))), selection.takes_noise
    powers = [at for at in _with_word(table, everything, _POWERS) if not names_snr(table.names[at])]
    noises = _with_word(table, powers, {"noise"})
    candidates = [at for at in powers if at not in noises] if power else _snr_candidates(table)
    if len(candidates) == 1:
        return candidates[0]
    # A bare `sd` may be anything, so it is no rival to a name that says SNR.
    direct = None if power else link_column(table, "sd")
    rivals = {*candidates} - {link_column(table, link) for link in ("rd", "sr")}
    if direct is not None and direct in (rivals or {direct}):
        return direct
    wanted = "a signal" if power else "an SNR"
    if candidates:
        why = f"has several columns that may be {wanted}: {listing(table.names, candidates)}"
        raise choice_needed(table, why, "--column NAME", candidates)
    try:
        if (only := _only_series(table, warn)) is not None:
            return only
    except InputError as error:
        cause = str(error).removeprefix(table.origin).lstrip(",: ").partition(";")[0]
        raise InputError(f"no SNR was found in {table.origin}, nor one table: {cause}") from None
    option = "--column NAME" if any(table.names) else "--column POSITION"
    option += ", and for a power add --noise-dbm or --minus" * (not power)
    if table.names == ["", ""] and table.form.endswith("commas, no header"):
        option += "; or if those are decimal commas, add a first line that says `snr`"
    raise choice_needed(table, f"has no column named as {wanted}", option, powers)


def _only_series(table: Table, warn: Callable[[str], None]) -> int | None:
    """The one column that is no axis, where a file has nothing else to offer."""
    everything = list(range(len(table.names)))
    numeric = everything
    if len(everything) > 1:
        numeric = [at for at in everything[:_JUDGED] if has_numbers(table, at)]
    others = numeric if table.names == [""] else [at for at in numeric if not _is_axis(table, at)]
    if len(others) == 1:
        name = table.names[others[0]]
        plain = "".join(stem(name.rpartition(".")[2])) in _PLAIN
        # Without names, the other columns may be pieces of the series that did not read as such.
        unsure = not name and any(
            _holds_more_than_times(table, at) for at in everything[:_JUDGED] if at != others[0]
        )
        if (plain or len(numeric) == 1) and not (
            unsure and len(loose_numbers(table.peek(others[0]))) < 2
        ):
            if not plain or unsure:
                warn(
                    f"column {table.label(others[0])} was read as the SNR, though no name says "
                    "it is; confirm it with --column"
                )
            return others[0]
    return None
