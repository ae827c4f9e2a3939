"""``carq-rt export``: a plan for hosts without Python."""

import os
import sys
from typing import Annotated

import typer

from carq_rt.cli.option_groups import setting
from carq_rt.cli.output import say, warn
from carq_rt.errors import InputError
from carq_rt.files.disk import refuse_same_file
from carq_rt.plan.plan import Plan


def command(
    plan_file: Annotated[str, typer.Argument(metavar="PLAN", help="From `carq-rt plan -o`.")],
    format: str | None = setting("bin|c|csv", "bin is for libcarq. Default: by FILE's ending."),
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: standard output."),
    ] = None,
    prefix: str | None = setting("NAME", "What the header's names start with. Default: carq."),
) -> None:
    """Write a plan for libcarq, or its tables as C or CSV."""
    from carq_rt.controller.export import DEFAULT_PREFIX, export_plan, format_for

    form = format_for(output, format)
    if form == "bin" and output is None and sys.stdout.isatty():
        raise InputError("a binary plan is not for a terminal; give -o FILE")
    refuse_same_file(plan_file, output)
    plan = Plan.load(plan_file)
    data = export_plan(plan, output, format=form, prefix=prefix)
    names = prefix or DEFAULT_PREFIX
    usage = {
        "c": f" Call {names}_source_decide(snr_db) or {names}_relay_decide(snr_db).",
        "bin": " Open it with carq_open; `carq-rt config` gives the build flags.",
    }
    if output is None:
        sys.stdout.buffer.write(data)
    elif os.path.isfile(output):
        say(f"Wrote {output}.{usage.get(form, '')}")
    for warning in plan.warnings:
        warn(warning)
    if form != "bin" and (plan.scheme == "olla" or plan.predicted.closed_loop):
        warn(f"tables hold no feedback loop, and `{plan.scheme}` needs its loop for this link")
    if form != "bin" and plan.scenario.predict:
        warn("tables do not predict, and these expect forecasts; plan with --no-predict")
