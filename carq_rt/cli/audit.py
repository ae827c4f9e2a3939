"""``carq-rt audit``."""

import os
from typing import Annotated

import typer

from carq_rt.cli import audit_report
from carq_rt.cli.modes import column_roles
from carq_rt.cli.option_groups import setting
from carq_rt.cli.output import (
    JsonFlag,
    option,
    plot_option,
    print_json,
    progress,
    say_written,
    warn,
)
from carq_rt.cli.trace_options import Delimiter, HeaderLine, NoiseDbm
from carq_rt.errors import InputError
from carq_rt.files.disk import refuse_same_file
from carq_rt.modes.file import load_modes
from carq_rt.plan.plan import Plan

_ROLES = (
    "The column, by name or position from 1, that holds mode, rate, snr, report, power, sent, "
    "failed, received or outcome. Repeat it for each."
)


def command(
    log: Annotated[str, typer.Argument(metavar="LOG", help="A row for each frame, or -.")],
    *,
    modes: str | None = setting("NAME|FILE", "The radio's mode table."),
    rate: str | None = setting("R,R...|TABLE", "Or each mode's bits per symbol."),
    plan: str | None = setting("FILE", "Try this plan's source. Default: no plan."),
    plot: Annotated[str | None, plot_option("both systems over time")] = None,
    as_json: JsonFlag = False,
    column: Annotated[list[str] | None, option("--column", "ROLE=NAME", _ROLES)] = None,
    where: Annotated[
        list[str] | None, option("--where", "COLUMN=VALUE", "Keep matching rows. Repeatable.")
    ] = None,
    noise_dbm: NoiseDbm = None,
    delimiter: Delimiter = None,
    header_line: HeaderLine = None,
) -> None:
    """Estimate what the controller would gain on a logged link.

    It learns what each mode does from the log's SNRs, modes and outcomes, and runs the controller
    on the same frames, with no relay and no more mean power than the logged system had.
    """
    from carq_rt.audit.contender import check_plan
    from carq_rt.audit.estimate import audit
    from carq_rt.audit.figure import draw_audit
    from carq_rt.audit.reading import read_log
    from carq_rt.files.delimited.given_layout import given_layout

    refuse_same_file(log, plot)
    if modes is not None and rate is not None:
        raise InputError("--modes already has the rates; leave out --rate, or --modes")
    layout = given_layout(delimiter, header_line)
    tried = None if plan is None else Plan.load(plan)
    given = rate if modes is None else load_modes(modes)
    if tried is not None and given is None:
        given = tried.scenario.modes
    with progress("Reading"):
        frames, warnings = read_log(
            log, given, column_roles(column), where or (), noise_dbm, layout
        )
    for text in warnings:
        warn(text)
    if tried is not None:
        check_plan(tried, frames)
    with progress("Auditing") as advance:
        found = audit(frames, tried, advance)
    if plot:
        draw_audit(found, f"{os.path.basename(log)}: {audit_report.gain_words(found)}", plot)
    if as_json:
        print_json(audit_report.as_json(found, tried) | {"warnings": warnings})
    else:
        audit_report.print_audit(found, tried)
        say_written(plot)
