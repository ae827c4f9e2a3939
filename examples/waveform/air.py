"""The three links: each frame goes through the modem, and is charged its airtime and energy."""

from __future__ import annotations

import math

import numpy as np
from chains import PACKET_BITS
from fading import rayleigh_db
from modem import Modem
from setting import Setting
from wire import SOURCE, Frame


class Air:
    """The fading depends only on the setting and the seed, so two plans get the same channel."""

    def __init__(self, modem: Modem, setting: Setting, slots: int, seed: int) -> None:
        self.offered = 0
        self._relay_airtime = self._energy = 0.0
        self._modem, self._setting, self._slots = modem, setting, slots
        # GNU Radio's fader also uses its seed plus one, so neighbouring seeds would be related.
        seeds = np.random.default_rng(seed).integers(1, 2**30, len(setting.mean_db)).tolist()
        self.snr_db = {
            link: mean_db + rayleigh_db(slots, setting.doppler, link_seed)
            for (link, mean_db), link_seed in zip(setting.mean_db.items(), seeds, strict=True)
        }

    def report(self, link: str, slot: int) -> float:
        """The SNR that reaches a transmitter for `slot`: estimated from pilots, and late."""
        sounded = slot - self._setting.feedback_delay
        return self._modem.sound(self.snr_db[link].item(sounded)) if sounded >= 0 else math.nan

    def carry(self, frame: Frame, *links: str) -> list[bytes]:
        """Send `frame` once, and give its message as heard at the end of each of `links`."""
        if not frame.mode:
            return [bytes(frame.message)] * len(links)
        mode = self._setting.modem_modes[frame.mode]
        symbols = self._modem.modulate(frame.packets, mode)
        self._charge(frame, len(symbols))
        heard = []
        for link in links:
            snr_db = self.snr_db[link].item(frame.message.slot)
            packets, _ = self._modem.receive(symbols, mode, frame.power_db, snr_db)
            heard.append(frame.heard_as(packets))
        return heard

    def figures(self, delivered: int, lost: int) -> dict[str, float]:
        """The result of the whole run, under the names that `carq-rt run --json` gives it."""
        airtime = self._slots + self._relay_airtime
        return {
            "goodput": delivered * PACKET_BITS / self._setting.slot_symbols / airtime,
            "plr": lost / max(self.offered, 1),
            "mean_power": self._energy / airtime,
            "slots": self._slots,
            "offered": self.offered,
            "delivered": delivered,
            "lost": lost,
            "pending": self.offered - delivered - lost,
        }

    def _charge(self, frame: Frame, symbols: int) -> None:
        # The source pays for its whole slot, and the relay for the symbols that it uses.
        if frame.message.node == SOURCE:
            airtime = 1.0
            self.offered += frame.fresh
        else:
            airtime = symbols / self._setting.slot_symbols
            self._relay_airtime += airtime
        self._energy += airtime * 10 ** (frame.power_db / 10)
