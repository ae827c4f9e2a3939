"""A linkgym policy that hands each report and ACK to a carq-rt controller."""

from __future__ import annotations

import math
from typing import Any

import carq_rt

# linkgym's action 0 is MCS 3.
FIRST_MCS = 3
CODE_BLOCK_BITS = 8448
# linkgym reports the mean SNR of a frequency-selective channel, and the effective SNR is lower, the
# more so in faster modes. It also varies at any one mean, which flattens the curves. These three
# were chosen on seeds 0 to 7.
LOSS_DB, LOSS_PER_DB, FLATTENING = 0.5, 0.04, 4.0


def wideband_modes() -> carq_rt.ModeTable:
    """NR's MCSs, with curves against the mean SNR."""
    modes = []
    for mode in carq_rt.load_modes("nr-64qam", CODE_BLOCK_BITS).modes[FIRST_MCS:]:
        half_db = mode.required_snr_db(0.5)
        middle_db = half_db * (1 + LOSS_PER_DB) + LOSS_DB
        snr_db = tuple(middle_db + FLATTENING * (db - half_db) for db in mode.snr_db)
        modes.append(carq_rt.Mode(name=mode.name, rate=mode.rate, snr_db=snr_db, per=mode.per))
    # A slot has one transport block, of any size. A long slot keeps rates from being rounded down.
    return carq_rt.ModeTable(
        name="nr-wideband",
        packet_bits=CODE_BLOCK_BITS,
        slot_symbols=100 * CODE_BLOCK_BITS,
        modes=tuple(modes),
    )


def scenario(noise_db: float = 0.0, delay: int = 1) -> carq_rt.Scenario:
    """linkgym's default link, in which each episode has a mean SNR from 5 to 20 dB."""
    return carq_rt.Scenario(
        modes=wideband_modes(),
        snr_db=14,
        shadowing_db=4,
        shadowing_slots=20_000,
        # The mean over 19 MHz fades less deeply than one subcarrier does.
        fading=carq_rt.Rician(k_db=3),
        # 15 m/s at 3.5 GHz, in slots of 0.5 ms.
        doppler=0.0875,
        feedback_delay=delay,
        estimation_noise_db=noise_db,
        predict=True,
        relays=0,
        max_transmissions=1,
        bler=1,
        silence=False,
        min_power_db=0,
        max_power_db=0,
    )


class CarqPolicy:
    """Reads only `info["report"]`, as linkgym's OLLA does. Nothing outlasts an episode.

    `config` is the environment's, `env.unwrapped.config`. Only its feedback delay is used.
    """

    def __init__(self, noise_db: float = 0.0, config: Any = None) -> None:
        self.delay = config.feedback_delay if config else 1
        self.plan = carq_rt.make_plan(scenario(noise_db, self.delay))
        self.reset()

    def reset(self) -> None:
        self.controller = carq_rt.Controller(self.plan, "source", closed_loop=True)

    def act(self, observation: object, info: dict[str, Any]) -> int:
        snr_db = math.nan
        if report := info["report"]:
            self.controller.feedback(sent=1, failed=not report["ack"], slots_ago=self.delay - 1)
            snr_db = report["sinr_wideband_db"]
        mode, _ = self.controller.decide(snr_db)
        return mode - 1
