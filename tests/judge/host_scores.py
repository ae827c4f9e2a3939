"""Scores under hosts that override the controller, call `preview`, or set a BLER target."""

import numpy as np

import carq_rt
from judge.hosts import Capping, Forcing, Holding, Shadowing
from judge.links import Link, thresholds_db
from judge.play import WARM_UP, World, goodput
from judge.scores import ours, ratio, rival

HOSTS = ("holds a mode for 10 frames", "caps the mode", "forces 70% of frames")


def hosted(host, source, world):
    """The cap is two thirds of the way up the rates. The forced mode is the most robust one."""
    if host == HOSTS[0]:
        return Holding(source)
    if host == HOSTS[1]:
        cap = int(np.argsort(world.rates)[round(2 / 3 * (world.rates.size - 1))])
        return Capping(source, world.rates.tolist(), cap)
    return Forcing(source, 1 + int(np.argmin(thresholds_db(world.link.table))))


def over_olla_under(host, link, planned):
    """OLLA learns from all frames or from its own choices alone, whichever does better here."""
    world = World(link, 2 * WARM_UP)
    sources = ours(link, planned), rival("OLLA", link.table), rival("OLLA", link.table)
    sources[2].own_frames_only = True
    our, *their = (goodput(world.play(hosted(host, source, world))) for source in sources)
    return ratio(our, max(their))


def after_shadow(link, planned, shadowed=10_000, in_charge=500):
    """Goodput just after taking over from an OLLA, over that of a source that always decided."""
    world = World(link, round(1.3 * (shadowed + in_charge) / link.busy_share))
    busy = np.flatnonzero(world.busy)[shadowed : shadowed + in_charge]
    shadow = Shadowing(ours(link, planned), rival("OLLA", link.table), shadowed)
    return ratio(*(world.play(each).bits[busy].mean() for each in (shadow, ours(link, planned))))


class Previewing:
    """Calls `preview` before each decision. Keeps its PER, or NaN if the decision differed."""

    def __init__(self, source):
        self.source = source
        self.expected = []
        self.idle = source.idle
        self.feedback = source.feedback

    def decide(self, snr_db, **keywords):
        ahead = self.source.preview(snr_db, **keywords)
        answer = self.source.decide(snr_db, **keywords)
        self.expected.append(ahead.per if answer == ahead[:2] else np.nan)
        return answer


def previewed_pers(link, planned):
    """For each frame after a warm-up: the PER that `preview` gave, and the share that failed."""
    previewing = Previewing(ours(link, planned))
    run = World(link, WARM_UP).play(previewing)
    kept = (run.sent > 0) & (np.arange(WARM_UP) > 2000)
    return np.array(previewing.expected)[kept], run.failed[kept] / run.sent[kept]


def well_behaved_link(seed):
    rng = np.random.default_rng(seed)
    table = str(rng.choice(["hiperlan2", "80211n", "nr-64qam"]))
    return Link(
        table,
        np.mean(thresholds_db(table)) + rng.uniform(-5, 8),
        doppler=rng.choice([0.002, 0.01, 0.03, 0.08]),
        noise_db=rng.uniform(0.3, 2.5),
        seed=seed,
    )


def level_db(shape, rng, slots):
    """The SINR in each slot of a run that has ACKs but no reports."""
    if shape == "steps":
        return np.repeat(rng.uniform(2, 18, slots // 250), 250)
    if shape == "drift":
        walk = rng.uniform(0, 32) + np.cumsum(rng.normal(0, 0.25, slots))
        return 2 + abs(walk % 32 - 16)
    return 10 + 6 * np.sin(2 * np.pi * (np.arange(slots) / 400 + rng.random()))


def on_acks_alone(source, table, snr_db, draws, batch=6):
    """Throughput and BLER with one block in each frame, and ACKs that come in batches."""
    modes = carq_rt.load_modes(table).modes
    waiting = []
    bits = 0
    failures = 0
    pers = np.array([mode.error_rate(snr_db) for mode in modes])
    for slot, draw in enumerate(draws):
        mode = source.decide(np.nan)[0]
        failed = int(draw < pers[mode - 1, slot])
        waiting.append(failed)
        bits += modes[mode - 1].rate * (1 - failed)
        failures += failed
        if len(waiting) == batch:
            for slots_ago in reversed(range(batch)):
                source.feedback(1, waiting.pop(0), slots_ago=slots_ago)
    return bits / draws.size, failures / draws.size


def beside_salad(shape, seed, slots=1000, table="nr-64qam"):
    """Throughput and BLER for a target of 0.1: ours with no plan, and then SALAD's."""
    rng = np.random.default_rng(seed)
    snr_db = level_db(shape, rng, slots)
    draws = rng.random(slots)
    source = carq_rt.Controller.from_modes(carq_rt.load_modes(table), bler=0.1)
    sources = source, rival("SALAD, 10%", table)
    return [on_acks_alone(each, table, snr_db, draws) for each in sources]
