"""A link in plain Python that drives the public API, and shares no code with the emulator.

Its fading is a sum of sinusoids, its error curves are the published HIPERLAN/2 fits, and its ARQ
is a few lists. A slot holds 4 * rate packets. bench/closed_loop.py uses it too.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

import carq_rt

PACKETS = (0, 2, 4, 6, 9, 12, 18)
A = (0, 274.7229, 90.2514, 67.6181, 50.1222, 53.3987, 35.3508)
G = (0, 7.9932, 3.4998, 1.6883, 0.6644, 0.3756, 0.0900)


class Seen(NamedTuple):
    goodput: float
    plr: float
    mean_power: float
    source: carq_rt.Controller


def rayleigh_db(rng, slots, mean_db, doppler, paths=64, stretch=20_000):
    """Clarke's model: paths from random directions, drawn again for each long stretch."""
    parts = []
    for _ in range(-(-slots // stretch)):
        shift = (
            2 * np.pi * doppler * np.cos(2 * np.pi * (np.arange(paths) + rng.random(paths)) / paths)
        )
        start = np.exp(2j * np.pi * rng.random(paths))
        # exp(j w (100 a + b)) is a product of two small tables.
        coarse = start * np.exp(1j * np.outer(100 * np.arange(stretch // 100), shift))
        parts.append((coarse @ np.exp(1j * np.outer(shift, np.arange(100)))).ravel())
    return mean_db + 10 * np.log10(np.abs(np.concatenate(parts)[:slots]) ** 2 / paths)


def failures(rng, mode, snr_db, count):
    """Whether each of `count` packets fails."""
    per = A[mode] * 2.718281828459045 ** (-G[mode] * 10 ** (min(snr_db, 50) / 10))
    return [False] * count if per < 1e-9 else (rng.random(count) < per).tolist()


def steady_frame(source, report_db, snr_db, **told):
    """One slot in which as many packets fail as are expected to: its mode, power and deliveries."""
    mode, power_db = source.decide(report_db)
    per = min(A[mode] * np.exp(-G[mode] * 10 ** ((snr_db + power_db) / 10)), 1)
    if mode:
        source.feedback(PACKETS[mode], round(PACKETS[mode] * per), **told)
    return mode, power_db, PACKETS[mode] * (1 - per)


def two_radios(
    plan,
    slots,
    *,
    seed=0,
    mean_db=10.0,
    doppler=0.02,
    loss_db=0.0,
    interference=0.02,
    noise_db=0.5,
    ack_delay=0,
    names_frames=True,
    distort=lambda report_db: report_db,
    report_every=1,
    reports_need_ack=False,
):
    """The source repeats for itself, on reports one slot late. The defaults are scenario `link`."""
    rng, source = np.random.default_rng(seed), carq_rt.Controller(plan, "source")
    snr_db = rayleigh_db(rng, slots + 1, mean_db, doppler)
    reports = distort(snr_db + rng.normal(0, noise_db, slots + 1)).tolist()
    met = np.where(rng.random(slots + 1) < interference, -99, snr_db - loss_db).tolist()
    waiting, acks, limit = [], deque(), plan.scenario.max_transmissions
    delivered = lost = energy = measured = 0
    heard = True
    for slot in range(1, slots + 1):
        if heard and (slot - 1) % report_every == 0:
            measured = slot - 1
        attempt = waiting[0] + 1 if waiting else 1
        mode, power_db = source.decide(reports[measured], age=slot - measured, attempt=attempt)
        heard = True
        if mode:
            tries, waiting = waiting[: PACKETS[mode]], waiting[PACKETS[mode] :]
            tries += [0] * (PACKETS[mode] - len(tries))
            failed = failures(rng, mode, met[slot] + power_db, len(tries))
            acks.append(
                (slot, len(tries), [n + 1 for n, bad in zip(tries, failed, strict=True) if bad])
            )
            heard = not (reports_need_ack and all(failed))
            energy += 10 ** (power_db / 10)
        while acks and acks[0][0] <= slot - ack_delay:
            sent_in, sent, missed = acks.popleft()
            again = [tries for tries in missed if tries < limit]
            waiting = sorted(waiting + again, reverse=True) if again else waiting
            delivered, lost = delivered + sent - len(missed), lost + len(missed) - len(again)
            ago = slot - sent_in if names_frames else None
            source.feedback(sent, len(missed), lost=len(missed) - len(again), slots_ago=ago)
    return Seen(delivered / 4 / slots, lost / (lost + delivered), energy / slots, source)


def with_relay(plan, slots, *, seed=0, closed_loop=True):
    """Scenario `edge`. Each slot has the source's frame, then at most a slot of the relay's."""
    rng, limit, room = np.random.default_rng(seed), plan.scenario.max_transmissions, 18 * 18
    source, relay = (carq_rt.Controller(plan, role) for role in ("source", "relay"))
    sd, sr, rd = (rayleigh_db(rng, slots + 1, mean_db, 0.02).tolist() for mean_db in (0, 15, 15))
    waiting, held = [], []
    delivered = lost = energy = airtime = silent = 0
    news = {"lost": 0, "relay_airtime": 0.0, "relay_energy": 0.0}
    for slot in range(1, slots + 1):
        mode, power_db = source.decide(
            sd[slot - 1],
            sr_snr_db=sr[slot - 1] if len(held) + 18 <= room else None,
            attempt=waiting[0] + 1 if waiting else 1,
        )
        if count := PACKETS[mode]:
            tries, waiting = waiting[:count], waiting[count:]
            tries += [0] * (count - len(tries))
            missed = failures(rng, mode, sd[slot] + power_db, count)
            unheard = failures(rng, mode, sr[slot] + power_db, count)
            before, again = len(held), []
            for tried, bad, deaf in zip(tries, missed, unheard, strict=True):
                if bad and tried + 1 < limit:
                    (again if deaf or len(held) == room else held).append(tried + 1)
            gone = sum(missed) - len(again) - (len(held) - before)
            waiting = sorted(waiting + again, reverse=True)
            delivered, lost = delivered + count - sum(missed), lost + gone
            energy += 10 ** (power_db / 10)
            news["lost"] += gone
            if closed_loop:
                source.feedback(count, sum(missed), relayed=len(held) - before, slots_ago=0, **news)
            news = dict.fromkeys(news, 0)
        if not held:
            relay.idle(rd[slot - 1])
            continue
        mode, power_db = relay.decide(rd[slot - 1], attempt=max(held[:18]) + 1)
        silent = 0 if mode else silent + 1
        forced = silent > plan.scenario.max_wait
        if forced:
            mode, power_db, silent = 1, plan.scenario.max_power_db, 0
        if mode:
            tries, held = held[: PACKETS[mode]], held[PACKETS[mode] :]
            missed = failures(rng, mode, rd[slot] + power_db, len(tries))
            again = [n + 1 for n, bad in zip(tries, missed, strict=True) if bad and n + 1 < limit]
            held = again + held
            delivered, lost = delivered + len(tries) - sum(missed), lost + sum(missed) - len(again)
            spent = len(tries) / PACKETS[mode]
            airtime, energy = airtime + spent, energy + spent * 10 ** (power_db / 10)
            news["lost"] += sum(missed) - len(again)
            news["relay_airtime"] += spent
            news["relay_energy"] += spent * 10 ** (power_db / 10)
            if closed_loop and not forced:
                relay.feedback(len(tries), sum(missed), slots_ago=0)
    airtime += slots
    return Seen(delivered / 4 / airtime, lost / (lost + delivered), energy / airtime, source)
