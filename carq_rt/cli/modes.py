"""``carq-rt modes``: list, show and fit mode tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from carq_rt.cli.output import JsonFlag, new_table, option, out, plot_option, print_json, say, warn
from carq_rt.cli.scenario_options import GuardNs, Streams, WidthMhz
from carq_rt.cli.trace_options import Delimiter, HeaderLine, NoiseDbm
from carq_rt.errors import InputError
from carq_rt.files.disk import refuse_same_file
from carq_rt.modes.built_in import BUILT_IN_TABLES, built_in_table
from carq_rt.modes.file import load_modes, save_modes
from carq_rt.modes.review import REFERENCE_PERS, review
from carq_rt.modes.table import ModeTable
from carq_rt.modes.wifi import ht_mcs, shown_name

if TYPE_CHECKING:
    from carq_rt.modes.fit import ModeFit

app = typer.Typer(help="List, show and fit mode tables.", no_args_is_help=True)

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the table as TOML.")
]
Plot = Annotated[Path | None, plot_option("the curves")]
_ROLES = (
    "The column, by name or position from 1, that holds mode, rate, snr, ebn0, sent, failed, "
    "received, per, pdr, outcome or packet_bits. Repeat it for each."
)


@app.command("list")
def list_tables(json: JsonFlag = False) -> None:
    """Name the built-in tables."""
    tables = map(built_in_table, BUILT_IN_TABLES)
    if json:
        return print_json({"tables": [_described(table) for table in tables]})
    report = new_table("name", "modes", "bits/symbol", "packet bits")
    for table in tables:
        rates = [mode.rate for mode in table.modes]
        span = f"{min(rates):.4g} to {max(rates):.4g}"
        report.add_row(table.name, str(len(rates)), span, str(table.packet_bits))
    out.print(report)


@app.command()
def show(
    name: Annotated[str, typer.Argument(metavar="NAME|FILE", help="A built-in table or a file.")],
    packet_bits: Annotated[int | None, option("--packet-bits", "N", "Rescale to N bits.")] = None,
    streams: Streams = None,
    width_mhz: WidthMhz = None,
    guard_ns: GuardNs = None,
    output: Output = None,
    plot: Plot = None,
    json: JsonFlag = False,
) -> None:
    """Show a table's modes and the SNR that each needs."""
    table = load_modes(name, packet_bits, streams=streams, width_mhz=width_mhz, guard_ns=guard_ns)
    _deliver(table, (), [], output, plot, json)


@app.command()
def fit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The measurements.")],
    rate: Annotated[
        str | None,
        option("--rate", "R,R...|TABLE", "Each mode's bits per symbol, or a mode table."),
    ] = None,
    where: Annotated[
        list[str] | None, option("--where", "COLUMN=VALUE", "Keep matching rows. Repeatable.")
    ] = None,
    packet_bits: Annotated[
        int | None, option("--packet-bits", "N", "As measured. Default: the file's, or 1080.")
    ] = None,
    column: Annotated[list[str] | None, option("--column", "ROLE=NAME", _ROLES)] = None,
    noise_dbm: NoiseDbm = None,
    delimiter: Delimiter = None,
    header_line: HeaderLine = None,
    output: Output = None,
    plot: Plot = None,
    json: JsonFlag = False,
) -> None:
    """Make a table from a log of frames, or from measured error rates.

    A file that names no modes is one mode.
    """
    from carq_rt.modes.fit import fit_mode, fit_warnings
    from carq_rt.modes.measurements import read_measurements
    from carq_rt.modes.slot_rounding import rounding_warnings, with_fitting_slot

    for file in files:
        refuse_same_file(file, output)
    columns = column_roles(column)
    modes, bits, warnings = read_measurements(
        files,
        columns,
        where=where or (),
        rates=rate,
        packet_bits=packet_bits,
        noise_dbm=noise_dbm,
        delimiter=delimiter,
        header_line=header_line,
    )
    fits = [fit_mode(data) for data in modes]
    name = files[0].stem if len(files) == 1 and str(files[0]) != "-" else "measured"
    table = ModeTable(name=name, packet_bits=bits, modes=tuple(one.mode for one in fits))
    table = with_fitting_slot(table)
    warnings += fit_warnings(fits) + rounding_warnings(table)
    _deliver(table, fits, warnings, output, plot, json)
    if output is None and not json:
        say("\nAdd -o FILE.toml to save this table.")


def column_roles(options: list[str] | None) -> dict[str, str]:
    """The column that each ``--column ROLE=NAME`` names, by role."""
    if bare := [text for text in options or () if "=" not in text]:
        raise InputError(f"--column takes ROLE=NAME, as in `snr=EsN0`, not `{bare[0]}`")
    pairs = (text.split("=", 1) for text in options or ())
    return {role.strip().lower(): name for role, name in pairs}


def _deliver(
    table: ModeTable,
    fits: Sequence[ModeFit],
    warnings: list[str],
    output: Path | None,
    plot: Path | None,
    json: bool,
) -> None:
    if plot is not None:
        from carq_rt.modes.figure import draw_modes

        draw_modes(table, plot, [one.data for one in fits])
    if output is not None:
        save_modes(table, output)
    warnings = warnings + review(table)
    if json:
        print_json(_described(table) | {"warnings": warnings})
    else:
        _print_table(table, fits)
    for text in warnings:
        warn(text)
    if output is not None and not json:
        say(f"\nSaved {output}. Plan with it: carq-rt plan --modes {output}")


def _described(table: ModeTable) -> dict[str, Any]:
    """The keys of the table's file, each mode's SNR for the reference PERs, and any HT MCS."""
    record: dict[str, Any] = msgspec.to_builtins(table)
    for entry, mode in zip(record["modes"], table.modes, strict=True):
        entry["required_snr_db"] = {f"{per:g}": mode.required_snr_db(per) for per in REFERENCE_PERS}
        if (number := ht_mcs(table, mode)) is not None:
            entry["ht_mcs"] = number
    return record


def _print_table(table: ModeTable, fits: Sequence[ModeFit]) -> None:
    say(f"{table.name}: {table.packet_bits}-bit packets, {table.slot_symbols} symbols a slot\n")
    measured = any(mode.measured_db for mode in table.modes)
    headings = [f"dB for\nPER {per:g}" for per in REFERENCE_PERS] + ["measured,\ndB"] * measured
    report = new_table("mode", "bits/\nsymbol", "curve", *headings)
    report.padding = (0, 1, 0, 0)
    extrapolated = False
    for index, mode in enumerate(table.modes):
        shape = fits[index].shape if fits else "tabulated" if mode.per else "exponential"
        low, high = mode.measured_db or (-math.inf, math.inf)
        cells = [
            "never" if math.isinf(db) else f"{'' if low <= round(db, 2) <= high else '*'}{db:.2f}"
            for db in map(mode.required_snr_db, REFERENCE_PERS)
        ]
        extrapolated |= "*" in "".join(cells)
        cells += [f"{low:.1f} to {high:.1f}"] if mode.measured_db else []
        label = f"{index + 1}: {shown_name(table, mode)}"
        report.add_row(label, f"{mode.rate:.4g}", shape, *cells)
    out.print(report)
    if extrapolated:
        say("\n* extrapolated: the measurements do not reach that error rate")
