"""Which column holds the SNR, if the user named none and one is the evident choice."""

import re
import shlex

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import printable, some_of
from carq_rt.files.tables.column_names import NameTest, names_counter, names_time, stem, words
from carq_rt.files.tables.table import Table
from carq_rt.files.tables.time_stamps import read_time

_SNR = re.compile(r"(?:^| )(?:[a-z]{0,5}(?:snr|sinr|snir|cinr)s?(?:db|lin)?|es n[o0]?)(?: |$)")
_SPELLED_OUT = re.compile(r"signal (?:to )?(?:interference (?:plus |and )?)?noise")
_EBN0 = re.compile(r"(?:^| |snr)e ?b ?(?:over )?n ?[o0]|snr (?:per )?(?:bit|b)\b")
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
    return bool(_EBN0.search(" ".join(words(name))))


def names_power(name: str) -> bool:
    return not _POWERS.isdisjoint(words(name)) and not names_snr(name)


def wanted_name(column: str | int | None) -> NameTest:
    """A test for the name that a user gave, or else for an SNR or a power. A position fits none."""
    if column is None:
        return lambda name: names_snr(name) or names_power(name)
    if str(column).strip().lstrip("-").isdecimal():
        return lambda name: False
    ending = "".join(stem(str(column)))
    return lambda name: "".join(stem(name)).endswith(ending)


def has_numbers(table: Table, position: int) -> bool:
    """Whether a column starts with any numbers. A lone setting beside series does not count."""
    values = table.peek(position).loose_numbers()
    return len(values) > (table.row_word == "sample") and bool(np.isfinite(values).any())


def link_column(table: Table, link: str) -> int | None:
    """The column that is named for one of the three links, such as ``rd_snr_db``."""
    spellings = (link, f"{link}snr", f"snr{link}", f"{link}sinr", f"sinr{link}")
    found = [at for at, name in enumerate(table.names) if "".join(stem(name)) in spellings]
    return found[0] if len(found) == 1 else None


def _has_word(name: str, vocabulary: set[str]) -> bool:
    leaf = name.rpartition(".")[2] if names_snr(name.rpartition(".")[2]) else name
    return any(part.removesuffix("snr").removesuffix("sinr") in vocabulary for part in words(leaf))


def _numeric(table: Table) -> list[int]:
    return [at for at in range(min(len(table.names), _JUDGED)) if has_numbers(table, at)]


def _snr_candidates(table: Table) -> list[int]:
    """The columns named as an SNR, without those derived from another."""
    named = [position for position, name in enumerate(table.names) if names_snr(name)]
    # srsRAN's base stations name the column of uplink SINR after its channel.
    if not named and "pusch" in table.names:
        return [table.names.index("pusch")]
    if table.row_word == "sample":
        # A single number beside a series is a setting, whatever its name.
        series = [at for at in named if len(table.peek(at)) > 1]
        named = series if series or _numeric(table) else named
    named = [at for at in named if not _has_word(table.names[at], _DERIVED)]
    return [at for at in named if not _has_word(table.names[at], _AVERAGES)] or named


def choose_snr(table: Table, power: bool, warnings: list[str]) -> int:
    """The SNR's column, or that of the received `power` if noise is to be subtracted from it."""
    powers = (at for at, name in enumerate(table.names) if names_power(name))
    signals = [at for at in powers if "noise" not in words(table.names[at])]
    candidates = signals if power else _snr_candidates(table)
    if len(candidates) == 1:
        return candidates[0]
    # A bare `sd` may be anything, so a name that says SNR wins over it.
    direct = None if power else link_column(table, "sd")
    rivals = {*candidates} - {link_column(table, link) for link in ("rd", "sr")}
    if direct is not None and direct in (rivals or {direct}):
        return direct
    try:
        if not candidates and (only := _only_series(table, warnings)) is not None:
            return only
    except InputError as error:
        cause = str(error).removeprefix(table.origin).lstrip(",: ").partition(";")[0]
        raise InputError(f"no SNR was found in {table.origin}, nor one table: {cause}") from None
    wanted = "a signal" if power else "an SNR"
    listed = [table.names[at] for at in candidates]
    advice = f"choose with --column {'NAME' if any(table.names) else 'POSITION'}"
    if listed:
        raise table.choice_needed(f"may have {wanted} in {some_of(listed)}", advice, candidates)
    advice += ", and for a power add --noise-dbm or --minus" * (not power)
    raise table.choice_needed(f"has no column named as {wanted}", advice, signals)


def _is_axis(table: Table, position: int) -> bool:
    if name := table.names[position]:
        return names_time(name) or names_counter(name)
    values = table.peek(position).loose_numbers()
    return len(values) >= _EVIDENT_ROWS and bool((values[1:] > values[:-1]).all())


def _only_series(table: Table, warnings: list[str]) -> int | None:
    """The only numeric column that is not a time or a counter, if there is exactly one."""
    numeric = [0] if len(table.names) == 1 else _numeric(table)
    series = numeric if table.names == [""] else [at for at in numeric if not _is_axis(table, at)]
    if len(series) != 1:
        return None
    only = series[0]
    name = table.names[only]
    plain = "".join(stem(name.rpartition(".")[2])) in _PLAIN
    # Without names, the other columns may be pieces of the series that did not read as such.
    others = (at for at, x in enumerate(table.names[:_JUDGED]) if at != only and not names_time(x))
    texts = (text for at in others for text in table.peek(at).distinct if text.strip())
    unsure = not name and any(read_time(text) is None for text in texts)
    if (not plain and len(numeric) > 1) or (unsure and len(table.peek(only)) < 2):
        return None
    if not plain or unsure:
        option = shlex.quote(printable(name) or str(only + 1))
        warnings.append(f"no name says that it is the SNR; confirm it with `--column {option}`")
    return only
