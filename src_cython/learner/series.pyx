"""The learner's predictor run over a whole series, from which the planner takes its errors."""

from libc.math cimport fabs
from libc.string cimport memset

from kernel.arrays cimport items_of
from learner.channel cimport ABSURD_DB
from learner.predictor cimport MAX_HORIZON, can_predict, predicted_db, record, start_predictor
from learner.state cimport LATEST, TERMS, Predictor

from typing import get_args

from carq_rt.plan import learning


def forecast_series(reports_db, int delay):
    """Replace each report by the forecast made from it. Gives the last predictor, if it helps."""
    cdef Predictor predictor
    cdef Py_ssize_t slot, previous = -1, predicted = 0, count = len(reports_db)
    cdef double* snr_db = <double*>items_of(reports_db, "d", sizeof(double), count, True)
    cdef int last_chosen = LATEST
    if not 0 < delay <= MAX_HORIZON:
        return None
    memset(&predictor, 0, sizeof(Predictor))
    start_predictor(&predictor)
    for slot in range(count):
        if fabs(snr_db[slot]) < ABSURD_DB:
            record(&predictor, slot, slot - previous, snr_db[slot], delay, 1)
            previous = slot
            if can_predict(&predictor, slot):
                snr_db[slot] = predicted_db(&predictor, slot)
        if predictor.chosen != LATEST:
            predicted, last_chosen = predicted + 1, predictor.chosen
    if predicted < count // 20 + 1:
        return None
    weights = [float(f"{predictor.weights[last_chosen][term]:.9g}") for term in range(TERMS)]
    return learning.Predictor(get_args(learning.Domain)[last_chosen], tuple(weights))
