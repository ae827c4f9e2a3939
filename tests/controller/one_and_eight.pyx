"""The learner's steps that exist for one action and for eight at once, side by side."""

from kernel.lanes cimport lane, spread
from learner.curves cimport curve_place, curve_places
from learner.overdrive cimport find_stresses, not_overdriven
from learner.state cimport LIMITS, STRESSES, Overdrive


def curve_place_both_ways(int mode, int row, float margin_db):
    eight = lane(curve_places(spread(mode), row, spread(margin_db)), 5)
    return curve_place(mode, row, margin_db), eight


def not_overdriven_both_ways(under, float threshold_db, float power_db, float forecast_db):
    """`under` is repeated to fill both rows."""
    cdef Overdrive overdrive
    cdef int places[LIMITS]
    cdef int at
    for at in range(LIMITS * STRESSES):
        overdrive.under[at // STRESSES][at % STRESSES] = under[at % len(under)]
    one = find_stresses(places, &overdrive, threshold_db, power_db, forecast_db)
    eight = lane(not_overdriven(&overdrive, spread(threshold_db), spread(power_db), forecast_db), 5)
    return one, eight
