# What a Controller has learned, as tables: for `decide_many`, and for `learned_plan`.

cdef object decide_each(Controller controller, snr_db, out):
    cdef Core* core = <Core*>controller._core
    # The lookup points into these two, which the controller's owner may drop meanwhile.
    cdef LoadedNode node = controller._node
    cdef CompiledTable learned
    cdef Lookup lookup = Lookup(
        &node.core.table,
        core.state.offset_db,
        core.settings.assumed_snr_db,
        core.radio,
        core.limit,
    )
    if core.learner != NULL and core.state.closed:
        learned = table_as_learned(controller, node)
        lookup.table = &learned.table
    return decide_array(lookup, snr_db, out)


cdef CompiledTable table_as_learned(Controller controller, LoadedNode node):
    """The table is slow to make, so it is kept until the learner's bytes change."""
    cdef Core* core = <Core*>controller._core
    cdef int first = table_for(core, core.settings.first_attempt, False)
    version = (<char*>core.learner)[:learned_size(core)]
    snapshot = controller._snapshot
    if snapshot is None or snapshot[0] != version:
        segments = learned_table(core.learner, first, False)
        snapshot = version, CompiledTable(segments, node.scenario, core.radio.modes)
        # The owner may have changed the plan while that table was made.
        if controller._node is node:
            controller._snapshot = snapshot
    return snapshot[1]


cdef object plan_as_learned(Controller controller, base):
    cdef Core* core = <Core*>controller._core
    cdef int table
    if controller._plan is None:
        raise InputError("this controller has no plan; keep what it learned with save_state")
    if core.learner == NULL:
        raise InputError(f"a plan of scheme {controller._plan.scheme} does not learn; use optimal")
    if not core.state.closed:
        return base or controller._plan
    tables = {
        TABLE_NAMES[table]: learned_table(core.learner, table, True)
        for table in range(TABLES)
        if core.tables[table] != NULL
    }
    if tables["last_try"] == tables["segments"]:
        del tables["last_try"]
    start = starting_point(controller._plan, controller._role, controller._index)
    policy = Policy(**tables, learning=learning_of(core.learner, start))
    return with_policy(base or controller._plan, controller._role, controller._index, policy)
