# From a Controller's arguments to the kernel's structs, and from those to its results.

cdef inline double at_budget_db(double snr_db, tx_power_db) except? -1:
    return without_power_db(snr_db, 0 if tx_power_db is None else tx_power_db)


cdef inline Report report_of(
    const Core* core, double snr_db, tx_power_db, age, attempt, sr_snr_db
) except *:
    return Report(
        at_budget_db(snr_db, tx_power_db),
        0 if age is None else age,
        NAN if sr_snr_db is None else at_budget_db(sr_snr_db, tx_power_db),
        core.settings.first_attempt if attempt is None else checked("attempt", attempt, 1, 255),
    )


cdef inline int let_pass(Core* core, elapsed) except -1:
    if elapsed is not None:
        let_elapse(core, checked("elapsed", elapsed, 0, INT32_MAX))
    return 0


cdef inline int64_t whole(count) except? -1:
    """A count that does not fit becomes INT64_MAX, which `feedback_fault` then refuses."""
    cdef int64_t truncated
    try:
        truncated = count
    except (OverflowError, ValueError):
        return INT64_MAX
    if type(count) is not int and truncated != count:
        raise InputError(f"feedback takes whole numbers of packets and of slots, not {count}")
    return truncated


cdef inline int64_t if_known(count) except? -3:
    """None becomes UNKNOWN. A negative count becomes a value that `feedback_fault` refuses."""
    if count is None:
        return UNKNOWN
    return whole(count) if count >= 0 else UNKNOWN - 1


cdef inline Decision decision_of(Choice choice) noexcept nogil:
    return Decision(choice.segment.mode, power_of(choice))


cdef inline object answer_of(Choice choice):
    if likely(choice.segment.energy >= 0):
        return <object>choice.segment.answer
    return choice.segment.mode, power_of(choice)


cdef object mode_at(Controller controller, number):
    modes = controller._node.modes.modes
    return modes[require_integer("mode", number, 0, len(modes)) - 1]
