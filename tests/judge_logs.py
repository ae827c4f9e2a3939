"""Frame logs of the judge's rivals, and the gain that the controller really has over them."""

import numpy as np
from judge import scores
from judge.play import World

import carq_rt

HEADER = "snr_db,mode,sent,failed"


class Logged:
    """A source that notes each frame's report and mode, and what its ACK said."""

    def __init__(self, source, ack_delay):
        self.source, self.ack_delay = source, ack_delay
        self.slot, self.rows = 0, {}

    def idle(self, snr_db, **options):
        self.slot += 1
        self.source.idle(snr_db, **options)

    def decide(self, snr_db, **options):
        self.slot += 1
        mode, power_db = self.source.decide(snr_db, **options)
        self.rows[self.slot] = [snr_db, mode, np.nan, np.nan]
        return mode, power_db

    def feedback(self, sent, failed, **options):
        self.rows[self.slot - self.ack_delay][2:] = sent, failed
        self.source.feedback(sent, failed, **options)


def logged_run(link, rival, frames):
    """The rival's rows under HEADER, and the gain of a controller with no plan on those slots."""
    world = World(link, round(frames / link.busy_share))
    logged = Logged(scores.rival(rival, link.table), link.ack_delay)
    rates = np.array([0, *(mode.rate for mode in carq_rt.load_modes(link.table).modes)])
    theirs, ours = (
        np.sum(rates[run.modes.astype(int)] * (run.sent - run.failed) / np.maximum(run.sent, 1))
        for run in map(world.play, (logged, scores.unplanned(link.table)))
    )
    return np.array(list(logged.rows.values())), ours / theirs - 1 if theirs else np.inf


def write_log(path, rows, header=HEADER):
    lines = (",".join(f"{cell:.6g}".replace("nan", "") for cell in row) for row in rows)
    path.write_text("\n".join([header, *lines]) + "\n")
    return path
