"""Mode tables by name, and as TOML files."""

import os
import textwrap
from pathlib import Path

import msgspec

from carq_rt.errors import InputError, suggest
from carq_rt.files.conversion import check_version, to_record
from carq_rt.files.disk import FilePath, write_text
from carq_rt.files.toml_file import read_toml, toml_string
from carq_rt.modes.built_in import BUILT_IN_TABLES, built_in_table
from carq_rt.modes.rescale import rescale
from carq_rt.modes.table import ModeTable
from carq_rt.modes.wifi import wifi_table

FORMAT, VERSION = "carq-rt-modes", 1
# Standards that use another standard's table.
_SAME_MODES = {"80211g": ["80211a"]}

_LEGEND = """\
# Modes count from 1, in this order. `rate` is in information bits per symbol.
# A curve is PER = min(1, a * exp(-g * snr)) with snr linear, or the points `snr_db` and `per`."""


def load_modes(
    name_or_path: FilePath,
    packet_bits: int | None = None,
    *,
    streams: int | None = None,
    width_mhz: int | None = None,
    guard_ns: int | None = None,
) -> ModeTable:
    """A built-in mode table, or the one in a TOML file.

    Parameters
    ----------
    name_or_path
        ``hiperlan2``, ``80211a``, ``80211n``, ``80211ac``, ``80211ax``, ``nr-64qam``,
        ``nr-256qam``, ``dvb-s2`` or a path. Write ``./80211a`` for a file of such a name.
    packet_bits
        Another packet length than the table's own, to rescale its curves to.
    streams, width_mhz, guard_ns
        For 802.11n, ac and ax: the most spatial streams, the channel's width and the guard
        interval. By default they are 1, 20 (80 for ac) and 800.

    Raises
    ------
    InputError
        If there is no such table, or the file is invalid. The message names the key or the line.

    Examples
    --------
    >>> [mode.rate for mode in load_modes("hiperlan2").modes]
    [0.5, 1.0, 1.5, 2.25, 3.0, 4.5]
    """
    table = _find(name_or_path)
    if packet_bits is not None:
        table = rescale(table, packet_bits)
    if (streams, width_mhz, guard_ns) != (None, None, None):
        table = wifi_table(table, streams, width_mhz, guard_ns)
    return table


def _find(name: FilePath) -> ModeTable:
    if isinstance(name, str) and name.lower() in BUILT_IN_TABLES:
        return built_in_table(name.lower())
    suffix = Path(name).suffix.lower()
    if isinstance(name, str) and not (suffix == ".toml" or "/" in name or os.path.exists(name)):
        beside = [f"{name}.toml"] if os.path.isfile(f"{name}.toml") else []
        close = suggest(name, beside or _SAME_MODES.get(name, BUILT_IN_TABLES))
        raise InputError(f"`{name}` is neither a built-in mode table nor a file; {close}")
    document = {} if suffix in (".csv", ".tsv") else read_toml(name)
    if str(document.pop("format", "")).strip().lower() != FORMAT:
        raise InputError(
            f'{name} is not a mode table, which starts with `format = "{FORMAT}"`; '
            "`carq-rt modes fit` makes one from measurements, and `modes show -o` an example"
        )
    check_version(document.pop("version", None), VERSION, name)
    document.setdefault("name", Path(name).stem)
    return to_record(document, ModeTable, str(name))


def save_modes(table: ModeTable, path: FilePath) -> None:
    """Write `table` as TOML. An existing file is replaced whole or not at all."""
    head = {"format": FORMAT, "version": VERSION, **msgspec.to_builtins(table)}
    modes = head.pop("modes")
    blocks = [_entries(head), _LEGEND, *(f"[[modes]]\n{_entries(mode)}" for mode in modes)]
    write_text(path, "\n\n".join(blocks) + "\n")


def _entries(record: dict[str, object]) -> str:
    return "\n".join(f"{key} = {_value(value)}" for key, value in record.items())


def _value(value: object) -> str:
    if not isinstance(value, list | tuple):
        return toml_string(value) if isinstance(value, str) else repr(value)
    items = ", ".join(map(repr, value))
    lines = textwrap.wrap(items + ",", 96, break_on_hyphens=False)
    return f"[{items}]" if len(items) <= 84 else "[\n    " + "\n    ".join(lines) + "\n]"
