"""Hosts that do not obey their rate control, and say so. Each wraps a source, for play.py."""

import random


class Overriding:
    """Sends `choose(mode, power_db)` in place of each decision, and tells that with the ACK."""

    def __init__(self, source):
        self.source, self.sent, self.slot, self.latest = source, {}, 0, 0

    def choose(self, mode, power_db):
        raise NotImplementedError

    def idle(self, snr_db, **told):
        self.slot += 1
        self.source.idle(snr_db, **told)

    def decide(self, snr_db, **told):
        self.slot += 1
        self.sent[self.slot] = action = self.choose(*self.source.decide(snr_db, **told))
        self.latest = self.slot if action[0] else self.latest
        return action

    def feedback(self, sent, failed, slots_ago=None, **told):
        slot = self.latest if slots_ago is None else self.slot - slots_ago
        mode, power_db = self.sent[slot]
        self.source.feedback(
            sent, failed, slots_ago=self.slot - slot, mode=mode, power_db=power_db, **told
        )


class Holding(Overriding):
    """A radio that takes a new mode and power only once in so many frames."""

    def __init__(self, source, frames=10):
        super().__init__(source)
        self.frames, self.left, self.held = frames, 0, None

    def choose(self, mode, power_db):
        if not self.left and mode:
            self.left, self.held = self.frames, (mode, power_db)
        if not self.left:
            return mode, power_db
        self.left -= 1
        return self.held


class Capping(Overriding):
    """Sends no mode that is faster than `cap`. `rates` are by mode number."""

    def __init__(self, source, rates, cap):
        super().__init__(source)
        self.rates, self.cap = rates, cap

    def choose(self, mode, power_db):
        return self.cap if self.rates[mode] > self.rates[self.cap] else mode, power_db


class Forcing(Overriding):
    """Sends a share of its frames in one mode at 0 dB, as control frames are."""

    def __init__(self, source, mode, share=0.7):
        super().__init__(source)
        self.mode, self.share, self.rng = mode, share, random.Random(0)

    def choose(self, mode, power_db):
        return (self.mode, 0.0) if self.rng.random() < self.share else (mode, power_db)


class Shadowing(Overriding):
    """Obeys `ruler` for its first `frames`, and then its source."""

    def __init__(self, source, ruler, frames):
        super().__init__(source)
        self.ruler, self.left, self.ruled = ruler, frames, None

    def choose(self, mode, power_db):
        self.left -= 1
        return self.ruled if self.left >= 0 else (mode, power_db)

    def idle(self, snr_db, **told):
        self.ruler.idle(snr_db, **told)
        super().idle(snr_db, **told)

    def decide(self, snr_db, **told):
        self.ruled = self.ruler.decide(snr_db, **told)
        return super().decide(snr_db, **told)

    def feedback(self, sent, failed, **told):
        self.ruler.feedback(sent, failed, **told)
        super().feedback(sent, failed, **told)
