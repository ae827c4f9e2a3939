# How a Controller takes up a plan, and saves and restores its state.

cdef int follow_plan(Controller controller, plan) except -1:
    if type(controller._home) is not bytearray:
        raise InputError("a bank's links share one plan; make a new ControllerBank")
    cdef LoadedNode node = node_of(plan, controller._role, controller._index)
    cdef bytearray memory = bytearray(learned_size(&node.core) + CACHE_LINE)
    cdef Core successor
    cdef Feedback nothing = plain_feedback(0, 0)
    clone(&successor, aligned(<char*>memory), &node.core)
    keep_numbering(&successor, <Core*>controller._core)
    if keep_hosts_settings(&successor, <Core*>controller._core) != NULL:
        raise InputError("the limit in force does not fit this plan; lift it with limit()")
    if controller._closed_loop and not successor.state.closed:
        give_feedback(&successor, &nothing)
    (<Core*>controller._core)[0] = successor
    controller._plan = node.plan
    controller._node = node
    controller._learner = memory
    controller._snapshot = None
    return 0


cdef bytes state_of(Controller controller):
    cdef Core core
    cdef Learner learner
    # The snapshot points into this, which `set_plan` may drop meanwhile.
    node = controller._node
    clone(&core, &learner, <Core*>controller._core)
    cdef size_t size
    with nogil:
        size = save_state(&core, NULL, 0)
    cdef bytearray state = bytearray(size)
    cdef char* data = state
    with nogil:
        save_state(&core, data, size)
    del node
    return bytes(state)


cdef int restore_state(Controller controller, state) except -1:
    if not isinstance(state, (bytes, bytearray, memoryview)):
        raise InputError(f"expected the bytes of save_state, not {type(state).__name__}")
    cdef bytes data = bytes(state)
    cdef Core* core = <Core*>controller._core
    cdef const Core* fresh = &(<LoadedNode>controller._node).core
    cdef const char* fault = load_state(core, fresh, <const char*>data, len(data))
    if fault != NULL:
        raise InputError(fault.decode())
    return 0
