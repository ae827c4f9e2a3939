"""Links with and without relays, at the same Doppler per unit of time, for docs/relays.md.

The emulated channel moves one step for each source frame, however long the relays then send. So a
link whose rounds are longer gets a proportionally higher Doppler per round.
"""

from __future__ import annotations

import carq_rt


def plan_by_the_clock(scenario: carq_rt.Scenario) -> carq_rt.Plan:
    plan = carq_rt.make_plan(scenario)
    modes = scenario.modes
    if not scenario.relays:
        return plan
    run = carq_rt.simulate(plan, slots=100_000, seed=99)
    airtime = run.delivered * modes.packet_bits / modes.slot_symbols / run.goodput
    return carq_rt.make_plan(scenario.replace(doppler=scenario.doppler * airtime / run.slots))


if __name__ == "__main__":
    for snr_db, relays in (0, 0), (0, 1), (0, 3), (-5, 0), (-5, 1):
        edge = carq_rt.load_scenario("edge").replace(snr_db=snr_db, rd_snr_db=15, relays=relays)
        plan = plan_by_the_clock(edge)
        run = carq_rt.simulate(plan, slots=2_000_000)
        print(
            f"| {snr_db} | {relays} | {plan.scenario.doppler:.3f} | {run.goodput:.3f} | "
            f"{plan.predicted.goodput:.3f} | {run.delay_slots['median']} | "
            f"{run.delay_slots['p99']} | loss {run.plr:.1e}, power {run.mean_power:.3f}"
        )
