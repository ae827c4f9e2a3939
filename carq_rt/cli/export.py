"""``carq-rt export``: a plan for hosts without Python."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from carq_rt.cli.output import say, warn
from carq_rt.errors import InputError, require_choice
from carq_rt.files.disk import atomic_write, refuse_same_file, write_text
from carq_rt.plan.plan import Plan

_FORMAT_BY_SUFFIX = {".h": "c", ".hpp": "c", ".csv": "csv", ".bin": "bin"}


def command(
    plan_file: Annotated[
        Path, typer.Argument(metavar="PLAN", help="A plan that `carq-rt plan -o` saved.")
    ],
    form: Annotated[
        str | None,
        typer.Option("--format", metavar="bin|c|csv", help="[default: from the ending of FILE]"),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="[default: standard output]"),
    ] = None,
    prefix: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="What the header's names start with. [default: carq]"),
    ] = None,
) -> None:
    """Write a plan for libcarq (bin), or its tables as a C header or as CSV."""
    from carq_rt.controller.export import DEFAULT_PREFIX, c_header, csv_tables

    if form is None and output is not None:
        form = _FORMAT_BY_SUFFIX.get(output.suffix.lower())
    if form is None:
        raise InputError("give --format bin, --format c or --format csv")
    form = form.lower()
    require_choice("format", form, ("bin", "c", "csv"))
    if form != "c" and prefix is not None:
        raise InputError(f"--prefix names things in a C header; leave it out for {form}")
    refuse_same_file(plan_file, output)
    plan = Plan.load(plan_file)
    if form == "bin":
        _write_binary(plan, output)
        return
    prefix = DEFAULT_PREFIX if prefix is None else prefix
    text = c_header(plan, prefix) if form == "c" else csv_tables(plan)
    if output is None:
        sys.stdout.write(text)
    else:
        write_text(output, text)
        usage = f" Call {prefix}_source_decide(snr_db) or {prefix}_relay_decide(snr_db)."
        if output.is_file():
            say(f"Saved {output}.{usage if form == 'c' else ''}")
    for warning in plan.warnings:
        warn(warning)
    if plan.scheme == "olla" or plan.predicted.closed_loop:
        warn(f"an export holds no feedback loop, and `{plan.scheme}` needs its loop for this link")
    if plan.scenario.predict:
        warn(
            "an export does not predict, and these tables expect forecasts; plan with --no-predict"
        )


def _write_binary(plan: Plan, output: Path | None) -> None:
    from carq_rt.controller.binary_plan import binary_plan

    if output is not None:
        with atomic_write(output) as file:
            file.write(binary_plan(plan))
        if output.is_file():
            say(f"Saved {output}. Open it with carq_open; `carq-rt config` gives the build flags.")
    elif sys.stdout.isatty():
        raise InputError("a binary plan is not for a terminal; give -o FILE")
    else:
        sys.stdout.buffer.write(binary_plan(plan))
    for warning in plan.warnings:
        warn(warning)
