"""``carq-rt plan``."""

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
from carq_rt.files.disk import refuse_same_file
from carq_rt.modes.table import ModeTable
from carq_rt.modes.wifi import shown_name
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
    refuse_same_file(scenario.scenario or "", output)
    plan = make_plan(scenario.build(), scheme)
    if output:
        plan.save(output)
    if plot:
        from carq_rt.controller.figure import draw_plan

        draw_plan(plan, plot)
    if as_json:
        printed = {name: getattr(plan, name) for name in ("scheme", "target_per", "warnings")}
        tables = {"source": plan.source.segments, "relay": plan.relay.segments}
        print_json(printed | msgspec.structs.asdict(plan.predicted) | tables)
    else:
        _print_plan(plan)
        say_written(output, plot)
    for text in plan.warnings:
        warn(text)


def _print_plan(plan: Plan) -> None:
    from carq_rt.planning.trial import has_formula

    scenario = plan.scenario
    shown = None
    say(f"Plan by scheme {plan.scheme}")
    report.print_scenario(scenario)
    known = "estimate" if scenario.csi == "none" else "SNR"
    for name, segments in named_tables(plan).items():
        runs = groupby(segments, key=lambda segment: segment.mode)
        rows = [_row(scenario.modes, list(run)) for _, run in runs]
        # Where loss costs little, a last try's table reads just like the one before it.
        if rows and not (name.endswith("last try") and rows == shown):
            link = "S-R" if "via relay" in name else known
            first = name if "," in name else f"{name} mode"
            print_table((first, f"from {link}, dB", "power, dB"), rows)
        shown = rows
    say("Below its first row a node " + ("is silent." if scenario.silence else "uses that row."))
    report.print_figures(scenario, {"predicted": report.figures_of(plan.predicted)})
    if bound := plan.predicted.goodput_bound:
        gap = bound / plan.predicted.goodput - 1
        if has_formula(plan):
            say(f"No table on the planner's grid beats {bound:.3f} bit/symbol ({gap:.2%} more).")
        elif gap > 0.005:
            say(f"By mixing actions over time, the closed loop could reach {bound:.3f} bit/symbol.")
    if plan.target_per:
        say(f"First transmissions aim at a packet error rate of {plan.target_per:.3g}.")


def _row(table: ModeTable, run: list[Segment]) -> tuple[str, str, str]:
    """The mode, the first SNR and the powers of consecutive segments of one mode."""
    if not (first := run[0]).mode:
        return "silent", f"{first.from_db:.2f}", ""
    power = " to ".join(
        f"{end.power_db:+g}" if end.level_db is None else f"{end.level_db:.2f} - SNR"
        for end in dict.fromkeys((first, run[-1]))
    )
    name = shown_name(table, table.modes[first.mode - 1])
    return f"{first.mode}  {name}", f"{first.from_db:.2f}", power
