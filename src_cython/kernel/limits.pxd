# A host's limit on modes and power, and how a plan's table is kept within it.

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from kernel.table cimport Segment, Table, power_in


cdef enum:
    # The most that a radio has. Modes count from 1.
    MODES = 64
    POWERS = 130


# What every controller knows of its radio. Those of one plan share it.
cdef struct RadioFacts:
    int modes
    int powers
    # By mode: what a frame carries, in the mode table's unit, and the SNR at which half fail.
    double rate[MODES]
    float threshold_db[MODES]
    # Rising.
    double power_db[POWERS]


cdef struct Limit:
    bint in_force
    # Bit m is set if mode m is allowed.
    uint64_t modes
    double max_power_db
    # Derived from those: the highest power step, and the allowed mode that needs least SNR.
    int top_step
    int robust_mode


cdef inline uint64_t all_modes(int count) noexcept nogil:
    return ~<uint64_t>0 >> (MODES - 1 - count) & ~<uint64_t>1


cdef inline Limit no_limit(int modes, int powers, int robust_mode) noexcept nogil:
    return Limit(False, all_modes(modes), INFINITY, powers - 1, robust_mode)


cdef inline bint allows(const Limit* limit, int mode) noexcept nogil:
    return limit.modes >> mode & 1


cdef inline const char* make_limit(
    Limit* limit, const RadioFacts* radio, uint64_t modes, double max_power_db
) noexcept nogil:
    """Returns NULL, or the reason why the limit is invalid."""
    cdef int mode
    if not modes:
        return "a limit must allow at least one mode"
    if modes & ~all_modes(radio.modes):
        return "the limit names a mode that the table lacks; modes count from 1"
    if not max_power_db >= radio.power_db[0]:
        return "the limit's power must be a number, and at least the radio's lowest power"
    cdef bint in_force = modes != all_modes(radio.modes) or max_power_db < INFINITY
    limit[0] = Limit(in_force, modes, max_power_db, 0, 0)
    while limit.top_step + 1 < radio.powers and radio.power_db[limit.top_step + 1] <= max_power_db:
        limit.top_step += 1
    for mode in range(1, radio.modes + 1):
        if allows(limit, mode) and (
            not limit.robust_mode
            or radio.threshold_db[mode] < radio.threshold_db[limit.robust_mode]
        ):
            limit.robust_mode = mode
    return NULL


cdef inline uint64_t mode_bits(const RadioFacts* radio, const int* modes, int count) noexcept nogil:
    """NULL stands for all modes. An invalid mode sets bit 0, which `make_limit` refuses."""
    cdef uint64_t bits = 0
    cdef int at
    if modes == NULL:
        return all_modes(radio.modes)
    for at in range(count):
        bits |= <uint64_t>1 << (modes[at] if 0 < modes[at] < MODES else 0)
    return bits


cdef inline const Segment* within_limit(
    const Limit* limit,
    const RadioFacts* radio,
    const Table* table,
    const Segment* segment,
    double snr_db,
    Segment* substitute,
) noexcept nogil:
    """The table's `segment` for this SNR if the limit allows it, or else the `substitute`.

    The substitute is the fastest allowed mode that has the margin which the table demands. If
    there is none, it is silence where the plan allows that, and else the most robust mode.
    """
    cdef double power_db = power_in(segment, snr_db), from_db, spare_db = -INFINITY
    cdef int mode, best = 0
    if not segment.mode or (allows(limit, segment.mode) and power_db <= limit.max_power_db):
        return segment
    if power_db > limit.max_power_db:
        power_db = radio.power_db[limit.top_step]
    if segment != table.segments:
        from_db = (segment - 1).until_db
        spare_db = snr_db + power_db - (from_db + power_in(segment, from_db))
    for mode in range(1, radio.modes + 1):
        if (
            allows(limit, mode)
            and radio.threshold_db[mode] - radio.threshold_db[segment.mode] <= spare_db
            and radio.rate[mode] > radio.rate[best]
        ):
            best = mode
    if not best and table.segments.mode:
        best = limit.robust_mode
    substitute[0] = fixed_action(best, power_db if best else -INFINITY)
    substitute.per = segment.per
    return substitute


cdef inline Segment fixed_action(int mode, double power_db) noexcept nogil:
    """An action that is in no table, so its Python tuple and energy are not precomputed."""
    return Segment(0, 0, power_db, power_db, -1, 0, 0, mode, NULL)
