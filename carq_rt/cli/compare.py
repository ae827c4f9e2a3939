"""``carq-rt compare``."""

from __future__ import annotations

import csv
import io
import math
import os
import signal
from concurrent.futures import Executor
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated

from carq_rt.cli.option_groups import setting, switch
from carq_rt.cli.output import (
    JsonFlag,
    option,
    plot_option,
    print_json,
    print_table,
    progress,
    say,
    say_written,
)
from carq_rt.cli.scenario_options import ScenarioOptions, Seed, scheme_list
from carq_rt.emulator.result import Result
from carq_rt.errors import InputError, require_choice
from carq_rt.files.disk import write_text
from carq_rt.planning.schemes import SCHEMES
from carq_rt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from carq_rt.simulation.comparison import Point

Row = dict[str, object]

_MOST_VALUES = 1000
# Each printed figure's heading, scale and decimals.
_COLUMNS = {
    "goodput": ("goodput", 1, 3),
    "plr": ("loss/1000", 1000, 2),
    "bler": ("BLER", 1, 4),
    "mean_power": ("mean power", 1, 3),
}


def command(
    *,
    scheme: str = setting("NAMES", f"Default: {','.join(SCHEMES)}.", ",".join(SCHEMES)),
    vary: str | None = setting(
        "NAME=VALUES",
        "A scenario option or relay-position, with a range or list, as in doppler=0.01:0.05:0.01 "
        "or relays=0,1,3. Default: snr-db=0:25:5, or the one point that --snr-db gives.",
    ),
    path_loss_exponent: float = setting("N", "For --vary relay-position. Default: 3.", 3.0),
    slots: int = setting("N", "For each point. Default: 1000000.", 1_000_000),
    seed: Seed = 0,
    open_loop: bool = switch("Withhold ACK/NACK, except from olla."),
    paper: str | None = setting("table1|figure2|figure3", "Redraw one of the paper's results."),
    csv_path: Annotated[str | None, option("--csv", "FILE", "Write the rows as CSV.")] = None,
    plot: Annotated[str | None, plot_option("the rows")] = None,
    as_json: JsonFlag = False,
    scenario: ScenarioOptions,
) -> None:
    """Compare schemes over a range of one value, on the same random draws."""
    base = scenario.build()
    if paper:
        if vary:
            raise InputError("--paper has its own range; leave out --vary")
        rows = _redraw(paper, base, seed, plot, quiet=as_json)
    else:
        from carq_rt.simulation.comparison import compare
        from carq_rt.simulation.comparison_figure import draw_comparison

        default = "0:25:5" if scenario.snr_db is None else scenario.snr_db
        name, values = _parse_range(vary or f"snr-db={default}")
        if vary is None and scenario.rd_snr_db is not None:
            if scenario.snr_db is None:
                raise InputError("a sweep of the SNR also sets R-D; add --snr-db or --vary")
            name, values = "rd_snr_db", [scenario.rd_snr_db]
        with _local_processes() as executor, progress("Comparing") as advance:
            points = compare(
                base,
                scheme_list(scheme),
                vary=name,
                values=values,
                slots=slots,
                seed=seed,
                open_loop=open_loop,
                executor=executor,
                progress=advance,
                path_loss_exponent=path_loss_exponent,
            )
        rows = [_row(name, point) for point in points]
        shown = os.path.basename(scenario.scenario or "textbook")
        title = f"Scenario {shown}, {slots:,} slots a point"
        if not as_json:
            _print_points(title, name, points)
        if plot:
            draw_comparison(points, name, title, _axis_label(name), plot)
    if csv_path:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        write_text(csv_path, text.getvalue())
    if as_json:
        print_json({"rows": rows})
    else:
        say_written(csv_path, plot)


def _parse_range(text: str) -> tuple[str, list[float]]:
    name, _, spec = text.partition("=")
    try:
        values = [float(part) for part in spec.split(":" if ":" in spec else ",")]
        if ":" in spec:
            first, last, step = values
            count = math.floor((last - first) / step + 1e-9) + 1
            if not 1 <= count <= _MOST_VALUES:
                raise ValueError
            values = [round(first + step * index, 12) for index in range(count)]
    except (ValueError, ArithmeticError):
        raise InputError(
            f"--vary takes NAME=FIRST:LAST:STEP or NAME=A,B,C, with 1 to {_MOST_VALUES} values, "
            f"not `{text}`"
        ) from None
    return name.strip(" -").replace("-", "_"), [int(v) if v.is_integer() else v for v in values]


def _axis_label(name: str) -> str:
    """The name of what is varied, with its option's help."""
    texts = {field.name: field.metadata.get("text") for field in fields(ScenarioOptions)}
    return ": ".join(filter(None, (name, texts.get(name))))


def _local_processes() -> Executor:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # Each worker has a core to itself, and ends quietly on Ctrl-C.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return ProcessPoolExecutor(
        mp_context=multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_DFL),
    )


def _row(name: str, point: Point) -> Row:
    # `plr` and `bler` name the measured figures.
    varied = f"target_{name}" if name in ("plr", "bler") else name
    row: Row = {varied: point.value, "scheme": point.scheme}
    bler = ["bler"] if point.target_bler else []
    for figure in ("goodput", "spectral_efficiency", "plr", "mean_power", *bler):
        low, high = point.result.intervals[figure] if point.result else (None, None)
        row[figure] = getattr(point.result, figure, None)
        row |= {f"{figure}_low": low, f"{figure}_high": high}
        row[f"{figure}_predicted"] = getattr(point.predicted, figure, None)
    return row | {"misses": " ".join(point.misses)}


def _print_points(title: str, name: str, points: list[Point]) -> None:
    goal = "bler" if points[0].target_bler else "plr"
    figures = "goodput", goal, "mean_power"
    marks = {"loss": "BLER" if goal == "bler" else "LOSS", "power": "POWER", "plan": "no plan"}
    rows = []
    for at, point in enumerate(points):
        cells = [_cell(point.result, figure) if point.result else "" for figure in figures]
        is_first = at == 0 or points[at - 1].value != point.value
        misses = " ".join(marks[miss] for miss in point.misses)
        rows.append((f"{point.value:g}" if is_first else "", point.scheme, *cells, misses))
    say(title)
    print_table((name, "scheme", *(_COLUMNS[figure][0] for figure in figures), "misses"), rows)
    say("\nGoodput is in bit/symbol, and ± gives the 95% interval.")
    if any({"loss", "power"} & set(point.misses) for point in points):
        say(f"{marks['loss']} is over its target, and POWER 1% over budget, beyond sampling error.")
    refused: dict[tuple[str, str], list[str]] = {}
    for point in points:
        if point.reason:
            refused.setdefault((point.scheme, point.reason), []).append(f"{point.value:g}")
    for (scheme, reason), values in refused.items():
        say(f"{scheme} at {', '.join(values)}: {reason}")


def _cell(result: Result, figure: str) -> str:
    _, scale, digits = _COLUMNS[figure]
    value, high = getattr(result, figure), result.intervals[figure][1]
    return f"{scale * value:.{digits}f}±{scale * (high - value):.{digits}f}"


def _redraw(name: str, scenario: Scenario, seed: int, plot: str | None, quiet: bool) -> list[Row]:
    from carq_rt.emulator.channel import require_seed
    from carq_rt.simulation.paper_results import RESULTS, draw_columns

    title, compute = RESULTS[require_choice("result of the paper", name, RESULTS)]
    columns = dict(compute(scenario, require_seed(seed)))
    rows = list(zip(*columns.values(), strict=True))
    if not quiet:
        say(f"{title}. Spectral efficiency in bit/symbol.")
        print_table([*columns], ((f"{x:.3g}", *(f"{e:.3f}" for e in etas)) for x, *etas in rows))
    if plot:
        draw_columns(title, columns, plot)
    return [dict(zip(columns, row, strict=True)) for row in rows]
