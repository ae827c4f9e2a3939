"""Links that are not the one that a plan was made for. bench/closed_loop.py uses them too."""

import numpy as np
from msgspec.structs import replace

import carq_rt
from carq_rt.emulator._slot_loop import SlotLoop
from carq_rt.emulator.channel import generated_channel
from carq_rt.emulator.driver import counters_of
from carq_rt.emulator.true_radio import on_true_radio


def with_worse_mode(number, loss_db):
    table = carq_rt.load_modes("hiperlan2")
    modes = list(table.modes)
    modes[number - 1] = replace(modes[number - 1], g=modes[number - 1].g / 10 ** (loss_db / 10))
    return replace(table, modes=tuple(modes))


OF_LINK = {
    "as planned": {},
    "receiver 3 dB worse": {"phy_loss_db": 3},
    "receiver 2 dB better": {"phy_loss_db": -2},
    "10% interference": {"interference": 0.1},
    "mean SNR 0 dB": {"snr_db": 0},
    "mean SNR 22 dB": {"snr_db": 22},
    "Doppler 0.002": {"doppler": 0.002},
    "Doppler 0.08": {"doppler": 0.08},
    "no fading": {"fading": carq_rt.NoFading()},
    "Rician, K 10 dB": {"fading": carq_rt.Rician(k_db=10)},
    "mode 4 dead": {"modes": with_worse_mode(4, 100)},
    "mode 4 worse by 4 dB": {"modes": with_worse_mode(4, 4)},
    "a fifth of the capacity offered": {"load": 0.36},
}
OF_FIELD = {
    "as planned": {},
    "receiver 2 dB better": {"phy_loss_db": -2},
    "receiver 1 dB worse": {"phy_loss_db": 1},
    "receiver 3 dB worse": {"phy_loss_db": 3},
    "mean SNR 5 dB": {"snr_db": 5},
    "mean SNR 18 dB": {"snr_db": 18},
    "Doppler 0.04": {"doppler": 0.04},
    "S-R at 15 dB": {"sr_snr_db": 15},
    "6 dB of shadowing": {"shadowing_db": 6},
    "mode 5 worse by 4 dB": {"modes": with_worse_mode(5, 4)},
}


def running_totals(plan, truth, marks, seed, *, closed_loop=True, lead_in=0):
    """Goodput's bits, airtime, energy, losses and packets offered, at each of `marks` slots.

    With `lead_in`, the plan first runs for that long on its own scenario, and the truth is a
    sudden change. The mode table cannot change then.
    """
    loop = SlotLoop(on_true_radio(plan, truth), truth.modes, seed, closed_loop)
    if lead_in:
        loop.run(next(generated_channel(plan.scenario, seed + 10**6)).part(0, lead_in))
    block, rows, start = next(generated_channel(truth, seed)), [], 0
    for end in (0, *marks):
        loop.run(block.part(start, end))
        now, start = counters_of(loop), end
        rows.append([now.delivered / 4, now.airtime, now.energy, now.lost, now.offered])
    return np.array(rows[1:]) - rows[0]


def share_by(plan, informed, slot, seeds, lead_in=0):
    """Goodput in the 1000 slots around `slot`, over that of a plan that knew, on the same draws.

    Also the highest mean power since the start, from slot 5000 on, of any one run.
    """
    marks, truth = (slot - 500, slot + 500, *range(6000, 20_001, 1000)), informed.scenario
    ours = np.array(
        [running_totals(plan, truth, sorted({*marks, 5000}), s, lead_in=lead_in) for s in seeds]
    )
    theirs = np.array(
        [running_totals(informed, truth, marks[:2], s, closed_loop=False) for s in seeds]
    )
    order = sorted({*marks, 5000})
    window = (ours[:, order.index(slot + 500)] - ours[:, order.index(slot - 500)]).sum(axis=0)
    best = (theirs[:, 1] - theirs[:, 0]).sum(axis=0)
    late = ours[:, order.index(5000) :]
    return window[0] / window[1] / (best[0] / best[1]), (late[..., 2] / late[..., 1]).max()
