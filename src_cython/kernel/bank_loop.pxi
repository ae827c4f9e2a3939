# Where a bank's links lie in memory, and the loop that calls them.

cdef enum Job:
    DECIDE
    PASS_IDLE
    PREVIEW
    GIVE_FEEDBACK


cdef enum:
    # Each stage of prefetching runs this many links ahead of the next.
    AHEAD = 2


cdef struct Links:
    char* start
    # The bytes from one link to the next. Each has a Core, and then its Learner if it learns.
    size_t stride
    bint learn


cdef inline size_t stride_for(const Core* core) noexcept nogil:
    """An odd number of cache lines, so that the links' busiest lines spread over the cache."""
    return (padded(sizeof(Core)) + padded(learned_size(core))) | CACHE_LINE


cdef inline Core* core_of(Links links, Py_ssize_t link) noexcept nogil:
    return <Core*>(links.start + link * links.stride)


cdef inline Learner* learner_after(const Core* core) noexcept nogil:
    return <Learner*>(<char*>core + padded(sizeof(Core)))


cdef void run_part(Links links, Call call, Job job, int part) noexcept nogil:
    cdef Py_ssize_t place, row, end = call.starts[part + 1]
    for place in range(call.starts[part], end):
        if links.learn:
            fetch_ahead(links, call, job, place, end)
        row = call.row(place)
        run_row(core_of(links, call.link(row)), call, job, row)


cdef inline void fetch_ahead(
    Links links, Call call, Job job, Py_ssize_t place, Py_ssize_t end
) noexcept nogil:
    """It stops at the part's `end`, as the links beyond belong to another thread."""
    cdef const Core* core
    cdef Py_ssize_t row
    cdef bint all_failed
    if place + 2 * AHEAD < end:
        core = core_of(links, call.link(call.row(place + 2 * AHEAD)))
        if job == GIVE_FEEDBACK:
            first_for_feedback(core, learner_after(core))
        else:
            first_for_decision(core, learner_after(core))
    if place + AHEAD < end:
        row = call.row(place + AHEAD)
        core = core_of(links, call.link(row))
        if job == GIVE_FEEDBACK:
            all_failed = call.number(FAILED, row) == call.number(SENT, row)
            second_for_feedback(core, learner_after(core), all_failed)
        else:
            second_for_decision(core, learner_after(core), call.at_budget_db(SNR_DB, row))


cdef inline void run_row(Core* core, Call call, Job job, Py_ssize_t row) noexcept nogil:
    cdef Feedback feedback
    cdef Prediction found
    cdef Choice choice
    if job == GIVE_FEEDBACK:
        feedback = call.feedback(row)
        give_feedback(core, &feedback)
        return
    cdef int attempt = IDLE if job == PASS_IDLE else known_attempt(core, call.whole(ATTEMPT, row))
    if job == PREVIEW:
        found = preview_of(core, call.report(row, attempt), call.whole(ELAPSED, row))
        call.mode[row], call.power_db[row] = found.mode, found.power_db
        call.per[row], call.goodput[row] = found.per, found.goodput
        return
    let_elapse(core, call.whole(ELAPSED, row))
    choice = choose_for(core, call.report(row, attempt))
    if job == DECIDE:
        call.mode[row], call.power_db[row] = choice.segment.mode, power_of(choice)
