"""``carq-rt simulate``."""

from carq_rt.cli import report
from carq_rt.cli.option_groups import setting
from carq_rt.cli.output import JsonFlag, print_json, progress, say_written
from carq_rt.cli.scenario_options import RunOptions, SaveLearned, ScenarioOptions


def command(
    *,
    slots: int = setting("N", "How long to run. Default: 1000000.", 1_000_000),
    save_learned: SaveLearned = None,
    as_json: JsonFlag = False,
    run: RunOptions,
    scenario: ScenarioOptions,
) -> None:
    """Run the protocol in one process, on a generated channel."""
    from carq_rt.simulation.generated import simulate

    plan, truth = run.resolve(scenario)
    with progress("Simulating") as advance:
        result = simulate(
            plan,
            slots=slots,
            seed=run.seed,
            scenario=truth,
            open_loop=run.open_loop,
            progress=advance,
            save_learned=save_learned,
        )
    if as_json:
        print_json(report.result_json(plan, truth, result))
    else:
        report.print_run("Simulated", plan, truth, result, run.open_loop)
        say_written(save_learned)
