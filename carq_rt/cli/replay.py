"""``carq-rt replay``."""

import os
from itertools import product
from typing import Annotated

import typer

from carq_rt.cli import report
from carq_rt.cli.option_groups import setting
from carq_rt.cli.output import (
    JsonFlag,
    plot_option,
    print_json,
    print_table,
    progress,
    say,
    say_written,
    warn,
)
from carq_rt.cli.recordings import open_playback
from carq_rt.cli.scenario_options import RunOptions, SaveLearned, ScenarioOptions, scheme_list
from carq_rt.cli.trace_options import TraceOptions
from carq_rt.emulator.result import FIGURES, Result
from carq_rt.errors import InfeasibleError
from carq_rt.files.disk import refuse_same_file
from carq_rt.plan.plan import Plan
from carq_rt.planning.schemes import DEFAULT_SCHEME, make_plan
from carq_rt.scenario.scenario import Scenario


def command(
    trace: Annotated[str, typer.Argument(help="A recording of S-D, or - for standard input.")],
    *,
    plan_on: float | None = setting("SHARE", "Plan on this leading share, and score on the rest."),
    log: str | None = setting("FILE", "Write each slot, as .csv or .npz."),
    plot: Annotated[str | None, plot_option("the run over time")] = None,
    save_plan: str | None = setting("FILE", "Save the plan that ran."),
    save_learned: SaveLearned = None,
    as_json: JsonFlag = False,
    run: RunOptions,
    reading: TraceOptions,
    scenario: ScenarioOptions,
) -> None:
    """Run the protocol on recorded SNRs.

    Without --plan, it plans from the recording's statistics. Several schemes, as in --scheme
    optimal,paper,olla, are compared on the same draws. Output files are for the first scheme.
    """
    from carq_rt.audit.frame_file import has_outcomes
    from carq_rt.files.delimited.given_layout import given_layout
    from carq_rt.simulation.slot_log import SlotLog, check_log_path, write_log
    from carq_rt.simulation.timeline_figure import draw_timeline

    if log:
        check_log_path(log)
    outputs = save_plan, save_learned, log, plot
    for source, output in product(filter(None, (trace, reading.rd, reading.sr)), outputs):
        refuse_same_file(source, output)
    if has_outcomes(trace, given_layout(reading.delimiter, reading.header_line)):
        warn(
            f"{trace} has modes and outcomes, which replay ignores; `carq-rt audit` learns from "
            "them, and shows what the controller would gain over the logged system"
        )
    given, schemes = run.given_plan, scheme_list(run.scheme or DEFAULT_SCHEME)
    playback, link_words = open_playback(trace, reading, scenario, given, plan_on)
    truth = run.truth(playback.settings)
    plans = [given] if given else _make_plans(playback.planning_scenario(), schemes)
    slot_log = SlotLog(playback.slots, truth.phy_loss_db) if log or plot else None
    runs: list[tuple[Plan, Result]] = []
    for plan in plans:
        for text in plan.warnings:
            warn(text)
        files = {} if runs else {"observer": slot_log, "save_learned": save_learned}
        with progress(f"Replaying {plan.scheme}") as advance:
            options = {"closed_loop": not run.open_loop, "progress": advance, **files}
            runs.append((plan, playback.score(plan, truth, run.seed, **options)))
    if save_plan:
        plans[0].save(save_plan)
    if slot_log and log:
        write_log(slot_log.columns, log)
    if slot_log and plot:
        title = f"{os.path.basename(trace)} under scheme {plans[0].scheme}"
        draw_timeline(slot_log.columns, plans[0], title, plot)
    notes = [*playback.notes, playback.planning_note(given is not None)]
    if as_json:
        rows = [report.result_json(p, truth, r) for p, r in runs]
        print_json({**rows[0], "schemes": rows, "links": link_words, "notes": notes})
        return
    if len(runs) == 1:
        report.print_run("Replayed", plan, truth, runs[0][1], run.open_loop, link_words, notes)
    else:
        ran = ", ".join(report.loop_words(plan, run.open_loop) for plan in plans)
        say(f"Replayed {playback.slots:,} slots of schemes {ran}")
        report.print_scenario(truth, link_words, notes)
        _print_side_by_side({plan.scheme: result for plan, result in runs}, truth)
    say_written(*outputs)


def _make_plans(scenario: Scenario, schemes: list[str]) -> list[Plan]:
    """A plan for each feasible scheme. It is an error only if no scheme is feasible."""
    plans, failures = [], []
    for scheme in schemes:
        try:
            plans.append(make_plan(scenario, scheme))
        except InfeasibleError as error:
            failures.append((scheme, error))
    if not plans:
        raise failures[0][1]
    for scheme, failure in failures:
        warn(f"scheme {scheme} is left out: {failure}")
    return plans


def _print_side_by_side(results: dict[str, Result], truth: Scenario) -> None:
    rows, each = [], results.values()
    bler = ["bler"] if truth.bler else []
    for name in ("goodput", "plr", *bler, "mean_power"):
        rows.append((FIGURES[name], *(report.figures_of(result)(name) for result in each)))
        rows.append(("  95% interval", *(report.interval(result, name) for result in each)))
    rows.append(("lost of offered", *(f"{r.lost:,} of {r.offered:,}" for r in each)))
    print_table(("", *results), rows)
    say()
    for scheme, result in results.items():
        say(f"{scheme}: {report.verdict_words(result, truth)}")
