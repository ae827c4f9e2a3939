"""Observes what stored plans decide, and the packet counts of short simulations."""

import json
import math
from itertools import groupby

import numpy as np

import carq_rt

GRID_DB = [-8.5, -1.25, 2.5, 5.75, 9.0, 12.3, 15.5, 19.25, 24.0, 33.0]
SPECIAL_DB = [math.nan, -math.inf, math.inf, -1e308, 1e308, 0.0]
# Both sides of the oldest usable report, which is 4 slots on textbook and 12 on field.
AGES = [0, 1, 2.5, 4, 5, 12, 13, 14]
COUNTS = ("slots", "offered", "delivered", "lost", "pending")
FIGURES = ("goodput", "spectral_efficiency", "plr", "mean_power")


def mode_edges_db(segments):
    """Each SNR at which the mode changes, and the float just below it."""
    starts = [next(run)["from_db"] for _, run in groupby(segments, lambda s: s["mode"])]
    return [snr_db for start in starts for snr_db in (math.nextafter(start, -math.inf), start)]


def table_decisions(controller, segments):
    """With no feedback, so that the stored table alone decides."""
    modes, powers_db = controller.decide_many(np.array(GRID_DB + SPECIAL_DB))
    return {
        "grid": [controller.decide(snr_db) for snr_db in GRID_DB],
        "special": [controller.decide(snr_db=snr_db) for snr_db in SPECIAL_DB],
        "edges": [controller.decide(snr_db) for snr_db in mode_edges_db(segments)],
        "aged": [controller.decide(snr_db, age=age) for age in AGES for snr_db in (9.0, 19.25)],
        "tx_power": [controller.decide(15.5, tx_power_db=db, age=None) for db in (None, -4, 3)],
        "many": [modes.dtype.name, modes.tolist(), powers_db.dtype.name, powers_db.tolist()],
    }


def compiled_calls(plan):
    """Each argument of the compiled methods by position and by name, on an ``olla`` plan."""
    source, offsets_db = carq_rt.Controller(plan=plan, role="source"), []
    for call in (
        lambda: source.feedback(9, 4),
        lambda: source.feedback(sent=9, failed=0, lost=None),
        lambda: source.feedback(9, 9, lost=1, relay_airtime=0.25, relay_energy=0.5),
        lambda: source.set_plan(plan),
        lambda: source.set_plan(plan=plan),
    ):
        source.decide(15.5)
        call()
        source.decide(15.5)
        offsets_db.append(source.explain().offset_db)
    outs = [(np.full(2, -1, np.int8), np.zeros(2)) for _ in range(2)]
    source.decide_many([9.0, 24.0], outs[0])
    source.decide_many(snr_db=[9.0, 24.0], out=outs[1])
    return {"offsets_db": offsets_db, "out": [[array.tolist() for array in out] for out in outs]}


def counts(plan, **options):
    result = carq_rt.simulate(plan, slots=20_000, seed=1, **options)
    return {name: getattr(result, name) for name in COUNTS + FIGURES}


def observe(plans, scratch):
    found = {}
    for path in sorted(plans.glob("*.json")):
        plan, document = carq_rt.Plan.load(path), json.loads(path.read_text())
        found[path.stem] = {
            role: table_decisions(carq_rt.Controller(plan, role), document[role]["segments"])
            for role in ("source", "relay")
        }
        found[path.stem]["open_loop"] = counts(plan, open_loop=True)
        # The loop of `olla` is the textbook's, and so is fixed. That of `optimal` may improve.
        if plan.scheme == "olla":
            found[path.stem] |= {"closed_loop": counts(plan), "calls": compiled_calls(plan)}
    return found
