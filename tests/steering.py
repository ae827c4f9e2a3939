"""A host that overrides, limits and previews, for libcarq and Cython to repeat call by call."""

import math
import random

import carq_rt

UNKNOWN = -1


class Script:
    """Makes each call on a `Controller`, and keeps it with the numbers that C must answer."""

    def __init__(self, controller):
        self.controller = controller
        self.calls = []
        self.answers = []

    def note(self, *call, answer):
        self.calls.append(call)
        self.answers.append([math.nan if value is None else value for value in answer])

    def decide(self, snr_db, age=0, attempt=1, sr_snr_db=math.nan, same_slot=False):
        options = {"age": age, "attempt": attempt, "sr_snr_db": sr_snr_db}
        choice = self.controller.decide(snr_db, **options, elapsed=0 if same_slot else 1)
        answer = *choice, self.controller.last_frame
        self.note("same_slot" if same_slot else "decide", snr_db, *options.values(), answer=answer)
        return answer

    def preview(self, snr_db, age, attempt, sr_snr_db, elapsed):
        options = {"age": age, "attempt": attempt, "sr_snr_db": sr_snr_db, "elapsed": elapsed}
        answer = self.controller.preview(snr_db, **options)
        self.note("preview", snr_db, *options.values(), answer=answer)

    def feedback(self, sent, failed, frame=None, mode=None, power_db=math.nan):
        options = {"frame": frame, "mode": mode, "power_db": power_db}
        result = result_of(self.controller.feedback, sent, failed, **options)
        stated = (UNKNOWN if value is None else value for value in options.values())
        self.note("feedback", sent, failed, *stated, answer=[result])
        return result

    def limit(self, modes=None, max_power_db=math.inf):
        result = result_of(self.controller.limit, modes, max_power_db)
        listed = [UNKNOWN] if modes is None else [len(modes), *modes]
        self.note("limit", max_power_db, *listed, answer=[result, result != 0])
        return result

    def statistics(self):
        for row in self.controller.mode_statistics():
            self.note("statistics", row.mode, answer=row[2:])


def result_of(method, *arguments, **options):
    try:
        method(*arguments, **options)
    except carq_rt.InputError:
        return -1
    return 0


def steer(script, slots=1500):
    """Mode m needs 5 m - 3 dB here. ACKs come two frames late, and some calls are refused."""
    rng = random.Random(1)
    snr_db = 12.0
    waiting = []
    script.statistics()
    for slot in range(slots):
        snr_db += 0.05 * (12 - snr_db) + rng.gauss(0, 1)
        report = snr_db, rng.choice((0, 1, 3)), rng.randint(1, 2), rng.gauss(15, 4)
        script.preview(*report, rng.choice((0, 1, 20)))
        mode, power_db, frame = script.decide(*report, same_slot=slot % 5 == 4)
        stated = {}
        if slot % 7 == 0:
            mode, power_db = rng.randint(1, 4), -1.0
            stated = {"mode": mode, "power_db": power_db}
        if mode:
            waiting.append((4 * (snr_db + power_db < 5 * mode - 3), frame, stated))
        if len(waiting) > 2:
            failed, frame, stated = waiting.pop(0)
            assert script.feedback(4, failed, frame, **stated) == 0
        if slot % 100 == 50:
            assert script.limit(*rng.choice([([1, 3],), ([2], -1.0), (None, -2.0), ()])) == 0
        if slot % 400 == 60:
            for limit in ([],), ([0],), ([1, 60],), (None, -90.0), (None, math.nan):
                assert script.limit(*limit) == -1
            for wrong in {"frame": 10**9}, {"mode": 0}, {"mode": 60}, {"power_db": 500.0}:
                assert script.feedback(4, 0, **wrong) == -1
    script.statistics()
