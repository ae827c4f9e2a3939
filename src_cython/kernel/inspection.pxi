# What a Controller shows of its frames: statistics by mode, and the flight recorder.

cdef list statistics_of(Controller controller):
    cdef ModeRow row
    rows = []
    for number, mode in enumerate(controller._node.modes.modes, 1):
        row = controller.mode_statistics_nogil(number)
        pers = (row.measured_per, row.expected_per) if row.frames else (None, None)
        rows.append(ModeStatistics(number, mode.name, row.frames, *pers))
    return rows


cdef int record_frames(Controller controller, int64_t count) except -1:
    cdef Core* core = <Core*>controller._core
    cdef bytearray ring = bytearray(recorder_size(count))
    core.listener = NULL
    if count:
        start_recording(core, <char*>ring, count)
    if type(controller._home) is bytearray:
        controller._rings = {<size_t>core: ring}
    else:
        # A bank's link lives longer than this view of it, so the bank keeps the ring.
        controller._home._rings[<size_t>core] = ring
    return 0


cdef bytearray recorded_text(const Core* core):
    cdef const Recorder* recorder = <const Recorder*>core.listener
    if recorder == NULL:
        raise InputError("no frames are recorded; call record(frames) first")
    cdef bytearray text = bytearray(write_frames(recorder, NULL, 0))
    write_frames(recorder, <char*>text, len(text))
    return text
