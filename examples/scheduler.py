"""A proportional-fair scheduler over 200 users, with a ControllerBank and with an outer loop.

Each slot serves the 8 users whose expected goodput, from `preview`, is highest against what they
have had lately. A user reports its SNR every 20 slots, with a bias and some noise, and loses a
share of its frames to a neighbouring cell. Neither controller is told of any of that.
"""

from types import SimpleNamespace

import numpy as np

import carq_rt

USERS, SERVED, SLOTS, REPORT_PERIOD = 200, 8, 16_000, 20
TABLE = carq_rt.load_modes("nr-64qam")
RATES = np.array(TABLE.frame_packets()) * TABLE.packet_bits / TABLE.slot_symbols
GRID_DB = np.arange(-20, 50, 0.05)
CURVES = np.array([np.ones(GRID_DB.size), *(mode.error_rate(GRID_DB) for mode in TABLE.modes)])


class Olla:
    """Thresholds at 10% PER, and an offset for each user. Step and target are seed 0's best."""

    def __init__(self, step_db=0.5, target=0.3):
        self.thresholds_db = np.sort([mode.required_snr_db(0.1) for mode in TABLE.modes])
        self.offsets_db, self.step_db, self.target = np.zeros(USERS), step_db, target

    def decide(self, snr_db, links, **_):
        return np.searchsorted(self.thresholds_db, snr_db + self.offsets_db[links]).clip(1), 0

    def preview(self, snr_db, links, **_):
        modes, _ = self.decide(snr_db, links)
        return SimpleNamespace(goodput=RATES[modes] * (1 - self.target))

    def feedback(self, sent, failed, links):
        steps_db = self.step_db * np.where(failed, -1, self.target / (1 - self.target))
        self.offsets_db[links] = np.clip(self.offsets_db[links] + steps_db, -20, 20)


def run(bank, seed=1):
    """Each user's goodput, in bits per symbol of a slot."""
    rng = np.random.default_rng(seed)
    mean_db, bias_db = rng.uniform(0, 20, USERS), rng.normal(0, 2, USERS)
    collision_share = rng.uniform(0, 0.3, USERS)
    gain = rng.normal(0, 0.5**0.5, (2, USERS))
    reports_db, reported, served = mean_db.copy(), np.zeros(USERS, int), np.zeros(USERS, int)
    share, bits = np.ones(USERS), np.zeros(USERS)
    promise, changed = np.zeros(USERS), np.arange(USERS)
    for slot in range(1, SLOTS + 1):
        gain = 0.998 * gain + rng.normal(0, (0.5 * (1 - 0.998**2)) ** 0.5, gain.shape)
        snr_db = mean_db + 10 * np.log10((gain**2).sum(axis=0))
        age, elapsed = slot - reported, slot - served
        # Only a user with a new report or a new ACK is previewed again.
        promise[changed] = bank.preview(
            reports_db[changed], links=changed, age=age[changed], elapsed=elapsed[changed]
        ).goodput
        links = np.argpartition(-promise / share, SERVED)[:SERVED]

        modes, _ = bank.decide(
            reports_db[links], links=links, age=age[links], elapsed=elapsed[links]
        )
        per = CURVES[modes, np.searchsorted(GRID_DB[:-1], snr_db[links])]
        failed = rng.random(SERVED) > (1 - per) * (1 - collision_share[links])
        bank.feedback(1, failed, links=links)

        served[links] = slot
        delivered = RATES[modes] * ~failed
        bits[links] += delivered
        share *= 0.999
        share[links] += 0.001 * delivered
        due = np.arange(slot % REPORT_PERIOD, USERS, REPORT_PERIOD)
        reports_db[due], reported[due] = snr_db[due] + rng.normal(bias_db[due], 1), slot
        changed = np.union1d(links, due)
    return bits / SLOTS


if __name__ == "__main__":
    print("bit/symbol   all users   the 5th-percentile user")
    banks = {"carq-rt": carq_rt.ControllerBank.from_modes(TABLE, USERS), "OLLA": Olla()}
    for name, bank in banks.items():
        goodput = run(bank)
        print(f"{name:10}{goodput.sum():12.2f}{np.quantile(goodput, 0.05):26.4f}")
