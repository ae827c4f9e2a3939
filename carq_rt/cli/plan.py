"""``carq-rt plan``."""

from __future__ import annotations

from itertools import groupby
from typing import Annotated

import msgspec
import typer

from carq_rt.cli import report
from carq_rt.cli.option_groups import setting
from carq_rt.cli.output import (
    JsonFlag,
    plot_option,
    print_json,
    print_table,
    say,
    say_written,
    warn,
)
from carq_rt.cli.scenario_options import SCHEME_HELP, ScenarioOptions
from carq_rt.plan.plan import Plan, named_tables
from carq_rt.plan.policy import Segment
from carq_rt.planning.schemes import DEFAULT_SCHEME, make_plan


def command(
    *,
    scheme: str = setting("NAME", SCHEME_HELP, DEFAULT_SCHEME),
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="Save the plan as JSON.")
    ] = None,
    plot: Annotated[str | None, plot_option("mode and power against SNR")] = None,
    as_json: JsonFlag = False,
    scenario: ScenarioOptions,
) -> None:
    """Compute the tables, and predict what they will do."""
    plan = make_plan(scenario.build(), scheme)
    if output:
        plan.save(output)
    if plot:
        from carq_rt.controller.figure import draw_plan

        draw_plan(plan, plot)
    if as_json:
        print_json(
            {
                "scheme": plan.scheme,
                **msgspec.structs.asdict(plan.predicted),
                "target_per": plan.target_per,
                "warnings": plan.warnings,
                "source": plan.source.segments,
                "relay": plan.relay.segments,
            }
        )
    else:
        _print_plan(plan)
        say_written(output, plot)
    for text in plan.warnings:
        warn(text)


def _print_plan(plan: Plan) -> None:
    from carq_rt.planning.trial import has_formula

    scenario, shown = plan.scenario, None
    say(f"Plan by scheme {plan.scheme}")
    report.print_scenario(scenario)
    known = "estimate" if scenario.csi == "none" else "SNR"
    for name, segments in named_tables(plan).items():
        rows = [
            (
                f"{mode}  {scenario.modes.modes[mode - 1].name}" if mode else "silent",
                *_run_words(list(run)),
            )
            for mode, run in groupby(segments, key=lambda segment: segment.mode)
        ]
        # Where loss costs little, a last try's table reads just like the one before it.
        if rows and not (name.endswith("last try") and rows == shown):
            link = "S-R" if "via relay" in name else known
            first = name if "," in name else f"{name} mode"
            print_table((first, f"from {link}, dB", "power, dB"), rows)
        shown = rows
    figures = (
        (label, report.figure(name, getattr(plan.predicted, name)), report.limit(scenario, name))
        for name, label in report.labels(scenario).items()
    )
    print_table(("", "predicted", "limit"), figures)
    report.print_footnote(scenario)
    if bound := plan.predicted.goodput_bound:
        gap = bound / plan.predicted.goodput - 1
        if has_formula(plan):
            say(f"No table on the planner's grid beats {bound:.3f} bit/symbol ({gap:.2%} more).")
        elif gap > 0.005:
            say(f"By mixing actions over time, the closed loop could reach {bound:.3f} bit/symbol.")
    if plan.target_per:
        say(f"First transmissions aim at a packet error rate of {plan.target_per:.3g}.")


def _run_words(run: list[Segment]) -> tuple[str, str]:
    """Two table cells for consecutive segments of one mode: the first SNR, and the powers."""
    first, last = run[0], run[-1]
    if first.level_db is not None:
        power = f"{first.level_db:.2f} - SNR"
    elif first.power_db is None:
        power = ""
    else:
        power = f"{first.power_db:+g}" + f" to {last.power_db:+g}" * (len(run) > 1)
    return f"{first.from_db:.2f}", power
