"""Compares our controller with its rivals on a random link."""

from functools import cache, partial

import numpy as np

import carq_rt
from judge.links import thresholds_db
from judge.play import WARM_UP, World, goodput
from judge.rivals import Minstrel, Olla, Salad, Thompson

RIVALS = {
    "OLLA": Olla,
    "OLLA, 0.1 dB to 10%": partial(Olla, step_db=0.1, target=0.1),
    "OLLA, 1 dB to 10%": partial(Olla, step_db=1.0, target=0.1),
    "OLLA, 1 dB to 30%": partial(Olla, step_db=1.0, target=0.3),
    "OLLA, 0.3 dB to 50%": partial(Olla, step_db=0.3, target=0.5),
    "Thompson, 300 frames": partial(Thompson, memory=300),
    "Thompson, 3000 frames": partial(Thompson, memory=3000),
    "Minstrel": Minstrel,
    "SALAD, 10%": Salad,
    "SALAD, 30%": partial(Salad, target=0.3),
}
FIXED_MODE, FIXED_ACTION = "fixed mode", "fixed mode and power"
# In bits per symbol. A lower goodput is raised to this, so a link where nothing works scores 1.
LEAST_GOODPUT = 1e-3


@cache
def ordinary_plan(table, **keys):
    """Scenario `link`, with its mean SNR in the middle of the table."""
    middle_db = round(np.mean(thresholds_db(table))) + 3
    keys |= {"modes": carq_rt.load_modes(table), "snr_db": middle_db}
    return carq_rt.make_plan(carq_rt.load_scenario("link").replace(**keys))


def closed_controller(plan):
    return carq_rt.Controller(plan, "source", closed_loop=True)


def unplanned(table, **options):
    return carq_rt.Controller.from_modes(carq_rt.load_modes(table), **options)


def ours(link, planned=True):
    return closed_controller(ordinary_plan(link.table)) if planned else unplanned(link.table)


@cache
def mode_facts(table):
    """What a rival is told: each mode's rate, and its SNRs in dB for a PER of 10% and of 50%."""
    modes = carq_rt.load_modes(table)
    rates = [count * modes.packet_bits / modes.slot_symbols for count in modes.frame_packets()[1:]]
    return rates, thresholds_db(table), thresholds_db(table, 0.5)


def rival(name, table):
    return RIVALS[name](*mode_facts(table))


def rival_goodputs(world, names=tuple(RIVALS)):
    """Each rival's goodput, by name. FIXED_ACTION may use any power up to the budget."""
    found = {name: goodput(world.play(rival(name, world.link.table))) for name in names}
    found[FIXED_MODE] = world.best_fixed_goodput([0])
    # The full power of 0 dB is best, unless the amplifier distorts or the receiver overloads.
    harms = min(world.link.distorts_from_db, world.link.overloads_from_db) < np.inf
    found[FIXED_ACTION] = world.best_fixed_goodput(np.arange(-20, 0.1, 0.5) if harms else [0])
    return found


def best_rival(goodputs, planned=True):
    """The name of the best rival. With no plan we send at 0 dB, so the rivals must too."""
    return max((name for name in goodputs if planned or name != FIXED_ACTION), key=goodputs.get)


def ratio(our_goodput, their_goodput):
    return max(our_goodput, LEAST_GOODPUT) / max(their_goodput, LEAST_GOODPUT)


def over_olla(link, source=None):
    """Our goodput over a plain outer loop's, and our mean power over the whole run."""
    world = World(link)
    run = world.play(source or ours(link))
    theirs = world.play(rival("OLLA", link.table))
    return ratio(goodput(run), goodput(theirs)), float(run.energy.mean())


def over_best_rival(link, planned=True):
    """Our goodput over that of the link's best rival in hindsight, and our mean power."""
    world = World(link)
    run = world.play(ours(link, planned))
    theirs = rival_goodputs(world)
    return ratio(goodput(run), theirs[best_rival(theirs, planned)]), float(run.energy.mean())


def keeps_target_or_says_so(source, run):
    """After the warm-up: whether the plan's target holds to 15%, or `out_of_reach` is set.

    A short run has few losses, so two standard deviations of their count are allowed as well.
    """
    scenario = source.plan.scenario
    missed, target = (
        (run.first_failed, scenario.bler) if scenario.bler else (run.lost, scenario.plr)
    )
    missed = missed[WARM_UP:]
    new = run.new[WARM_UP:].sum()
    # Packets of one frame fail together, so the deviation comes from whole frames.
    allowed = 1.15 * target * new + 2 * np.sqrt(np.sum(missed**2))
    return bool(missed.sum() <= allowed or source.explain().out_of_reach)


def geometric_mean(ratios):
    return float(np.exp(np.log(ratios).mean()))
