"""The controller that is compared with the logged system, on the same reports and powers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from carq_rt.audit.frame_log import FrameLog
from carq_rt.audit.link_model import LinkModel
from carq_rt.audit.plain_modes import table_of_needs
from carq_rt.audit.rerun import Draws, Radio, rerun
from carq_rt.controller._controller import Controller
from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan


def check_plan(plan: Plan, log: FrameLog) -> None:
    rates = [mode.rate for mode in plan.scenario.modes.modes]
    if len(rates) != len(log.table.modes) or not np.allclose(rates, log.rates[1:], rtol=0.01):
        raise InputError(
            f"the plan is for the modes of `{plan.scenario.modes.name}`, whose rates are not those "
            f"of the log's table, `{log.table.name}`; plan with that table, or give --plan alone"
        )


class Contender:
    """`snr_is_late` means that each SNR was measured on its own frame, so it is known after it."""

    def __init__(self, log: FrameLog, model: LinkModel, plan: Plan | None) -> None:
        self._plan, self._table = plan, log.table
        self._powers_db = min(log.power_db.min(), 0.0), max(log.power_db.max(), 0.0)
        known_db = log.snr_db[~np.isnan(log.snr_db)]
        self.snr_is_late = bool(known_db.size and model.snr_is_own and not log.has_reports)
        if not log.has_curves:
            # As after `modes fit`: thresholds on the scale of the log's own SNRs.
            bias_db = known_db.mean() - model.level_db[0] if known_db.size else 0.0
            needs_db = np.clip(model.needs_db(log.table)[1:] + bias_db, -55, 55)
            names = [mode.name for mode in log.table.modes]
            self._table = table_of_needs(names, log.rates[1:].tolist(), needs_db.tolist())

    def run(
        self,
        log: FrameLog,
        radio: Radio,
        draws: Draws,
        ack_delay: int = 0,
        advance: Callable[[], None] = lambda: None,
    ) -> FrameLog:
        """A new controller's frames in place of the log's."""
        if self.snr_is_late:
            log = replace(log, snr_db=np.append(np.nan, log.snr_db[:-1]))
        if self._plan is None:
            least_db, most_db = map(float, self._powers_db)
            source = Controller.from_modes(self._table, min_power_db=least_db, max_power_db=most_db)
        else:
            least_db = self._plan.scenario.min_power_db
            source = Controller(self._plan, "source")
            source.feedback(0, 0)
        return rerun(source, log, radio, draws, ack_delay, least_db, advance)
