# The functions of carq.h.
#
# This is never imported. build.py compiles it with the module's initialiser left out, so nothing
# here or in what it cimports may use a Python object or a module-level variable.

from libc.math cimport NAN
from libc.stdlib cimport free, malloc

from kernel.calls cimport choose_for, give_feedback, known_attempt, set_limit, skip_slots
from kernel.calls cimport stay_in_slot
from kernel.core cimport IDLE, UNKNOWN, Choice, Core, Feedback, Report
from kernel.core cimport choose_plainly, plain_feedback, power_of
from kernel.effective_snr cimport effective_snr_of
from kernel.explanation cimport DEAD_LINK, UNHEARD, Explanation, explanation_of
from kernel.limits cimport mode_bits
from kernel.preview cimport Prediction, preview_of
from kernel.recorder cimport MOST_RECORDED, Recorder, recorder_size, start_recording
from kernel.table cimport likely
from learner.state cimport Learner
from learner.statistics cimport ModeCounts, counts_of
from library.frame_file cimport save_frames
from library.header cimport carq_cause, carq_choice, carq_controller, carq_outcome, carq_status
from library.header cimport CARQ_BACKSTOP_DELIVERY, CARQ_BACKSTOP_MODE, CARQ_BACKSTOP_POWER_DB
from library.header cimport CARQ_UNHEARD, carq_detail, carq_mode_spec, carq_options
from library.header cimport CARQ_FORGOTTEN_FEEDBACK, CARQ_SILENT_SLOTS, CARQ_VERSION_NUMBER
from library.header cimport carq_mode_counts, carq_prediction
from library.opening cimport Handle, Shared, close_handle, handle_size, load_handle, new_handle
from library.opening cimport opened_size, read_file, reader_for
from loader.blocks cimport Reader
from loader.saved_state cimport load_state, save_state
from loader.sections cimport Sections, find_sections
from loader.unplanned cimport unplanned_fault, write_unplanned


cdef inline void tell(const char** error, const char* fault) noexcept nogil:
    if error != NULL:
        error[0] = fault


cdef inline Shared* shared_by(const carq_controller* controller) noexcept nogil:
    return (<const Handle*>controller).shared


cdef public int carq_version() noexcept nogil:
    return CARQ_VERSION_NUMBER


cdef public carq_controller* carq_open(const char* path, const char* role) noexcept nogil:
    return carq_open_file(path, role, 0, NULL)


cdef public carq_controller* carq_open_file(
    const char* path, const char* role, int index, const char** error
) noexcept nogil:
    cdef void* plan = NULL
    cdef size_t size = 0
    cdef const char* fault = read_file(path, &plan, &size)
    return open_and_free(plan, size, role, index, fault, error)


cdef public carq_controller* carq_open_modes(
    const carq_mode_spec* modes, int count, const carq_options* options, const char** error
) noexcept nogil:
    return carq_open_modes_for_bler(modes, count, options, 1, error)


cdef public carq_controller* carq_open_modes_for_bler(
    const carq_mode_spec* modes,
    int count,
    const carq_options* options,
    double bler,
    const char** error,
) noexcept nogil:
    cdef carq_options given = options[0] if options != NULL else carq_options(0, 0, 0)
    cdef const char* fault = unplanned_fault(modes, count, &given, bler)
    cdef void* plan = NULL
    cdef size_t size = 0
    if fault == NULL:
        size = write_unplanned(NULL, 0, modes, count, &given, bler)
        plan = malloc(size)
        write_unplanned(plan, size, modes, count, &given, bler)
        if plan == NULL:
            fault = "out of memory"
    return open_and_free(plan, size, "source", 0, fault, error)


cdef inline carq_controller* open_and_free(
    void* plan, size_t plan_size, const char* role, int index, const char* fault, const char** error
) noexcept nogil:
    """Opens a controller and frees `plan`. `fault` is NULL, or why the plan could not be read."""
    cdef void* memory = NULL
    cdef carq_controller* controller = NULL
    cdef size_t size = 0
    if fault == NULL:
        size = carq_memory_size(plan, plan_size, role, index, &fault)
    if fault == NULL:
        memory = malloc(size)
        if memory == NULL:
            fault = "out of memory"
    if memory != NULL:
        controller = carq_open_memory(memory, size, plan, plan_size, role, index, &fault)
    if controller == NULL:
        free(memory)
    else:
        shared_by(controller).allocation = memory
    free(plan)
    tell(error, fault)
    return controller


cdef public size_t carq_memory_size(
    const void* plan, size_t plan_size, const char* role, int index, const char** error
) noexcept nogil:
    cdef int node = 0
    cdef Reader reader = reader_for(plan, plan_size, role, index, &node)
    cdef Sections sections
    cdef size_t size = opened_size(&sections) if find_sections(&sections, &reader, node) else 0
    tell(error, reader.fault)
    return size if reader.fault == NULL else 0


cdef public carq_controller* carq_open_memory(
    void* memory,
    size_t memory_size,
    const void* plan,
    size_t plan_size,
    const char* role,
    int index,
    const char** error,
) noexcept nogil:
    cdef int node = 0
    cdef Reader reader = reader_for(plan, plan_size, role, index, &node)
    cdef Sections sections
    cdef Handle* handle = NULL
    cdef size_t size = opened_size(&sections) if find_sections(&sections, &reader, node) else 0
    if reader.fault == NULL and (memory == NULL or memory_size < size):
        reader.fault = "the memory is too small; carq_memory_size says how much is needed"
    if reader.fault == NULL:
        handle = load_handle(&sections, <char*>memory)
    tell(error, reader.fault)
    return <carq_controller*>handle


cdef public carq_controller* carq_clone(const carq_controller* controller) noexcept nogil:
    cdef size_t size = carq_clone_size(controller)
    cdef void* memory = malloc(size)
    cdef carq_controller* made = carq_clone_memory(memory, size, controller)
    if made != NULL:
        (<Handle*>made).allocation = memory
    return made


cdef public size_t carq_clone_size(const carq_controller* controller) noexcept nogil:
    return handle_size(shared_by(controller))


cdef public carq_controller* carq_clone_memory(
    void* memory, size_t memory_size, const carq_controller* controller
) noexcept nogil:
    if memory == NULL or memory_size < carq_clone_size(controller):
        return NULL
    return <carq_controller*>new_handle(shared_by(controller), memory)


cdef public void carq_close(carq_controller* controller) noexcept nogil:
    if controller != NULL:
        close_handle(<Handle*>controller)


cdef public size_t carq_save_state(
    const carq_controller* controller, void* buffer, size_t size
) noexcept nogil:
    return save_state(&(<const Handle*>controller).core, buffer, size)


cdef public int carq_load_state(
    carq_controller* controller, const void* state, size_t size, const char** error
) noexcept nogil:
    cdef Handle* handle = <Handle*>controller
    cdef const char* fault = load_state(&handle.core, &handle.shared.start, state, size)
    tell(error, fault)
    return 0 if fault == NULL else -1


cdef public int carq_mode_count(const carq_controller* controller) noexcept nogil:
    return shared_by(controller).modes


cdef public const char* carq_mode_name(const carq_controller* controller, int mode) noexcept nogil:
    return shared_by(controller).names[mode] if 0 < mode <= carq_mode_count(controller) else NULL


cdef public double carq_mode_rate(const carq_controller* controller, int mode) noexcept nogil:
    return shared_by(controller).rates[mode] if 0 < mode <= carq_mode_count(controller) else 0


cdef inline carq_choice choice_of(Choice choice) noexcept nogil:
    return carq_choice(choice.segment.mode, power_of(choice))


cdef public carq_choice carq_decide(carq_controller* controller, double snr_db) noexcept nogil:
    cdef Core* core = &(<Handle*>controller).core
    if likely(core.state.decisions_left < 0):
        return choice_of(choose_plainly(core, snr_db))
    return carq_decide_full(controller, snr_db, 0, 0, NAN)


cdef public carq_choice carq_decide_full(
    carq_controller* controller, double snr_db, double age, int attempt, double sr_snr_db
) noexcept nogil:
    cdef Core* core = &(<Handle*>controller).core
    attempt = known_attempt(core, attempt)
    return choice_of(choose_for(core, Report(snr_db, age, sr_snr_db, attempt)))


cdef public carq_choice carq_decide_same_slot(
    carq_controller* controller, double snr_db, double age, int attempt, double sr_snr_db
) noexcept nogil:
    stay_in_slot(&(<Handle*>controller).core)
    return carq_decide_full(controller, snr_db, age, attempt, sr_snr_db)


cdef public long long carq_last_frame(const carq_controller* controller) noexcept nogil:
    return (<const Handle*>controller).core.state.last_frame


cdef public int carq_limit(
    carq_controller* controller,
    const int* modes,
    int count,
    double max_power_db,
    const char** error,
) noexcept nogil:
    cdef Core* core = &(<Handle*>controller).core
    cdef const char* fault = set_limit(core, mode_bits(core.radio, modes, count), max_power_db)
    tell(error, fault)
    return 0 if fault == NULL else -1


cdef public carq_prediction carq_preview(
    const carq_controller* controller,
    double snr_db,
    double age,
    int attempt,
    double sr_snr_db,
    long elapsed,
) noexcept nogil:
    cdef const Core* core = &(<const Handle*>controller).core
    cdef Report report = Report(snr_db, age, sr_snr_db, known_attempt(core, attempt))
    cdef Prediction found = preview_of(core, report, elapsed)
    return carq_prediction(found.mode, found.power_db, found.per, found.goodput)


cdef public void carq_idle(
    carq_controller* controller, double snr_db, double age, double sr_snr_db
) noexcept nogil:
    choose_for(&(<Handle*>controller).core, Report(snr_db, age, sr_snr_db, IDLE))


cdef public void carq_skip(carq_controller* controller, long slots) noexcept nogil:
    skip_slots(&(<Handle*>controller).core, slots)


cdef public double carq_effective_snr_db(
    const double* snr_db, size_t count, int modulation_order
) noexcept nogil:
    return effective_snr_of(snr_db, count, modulation_order)


cdef public carq_outcome carq_default_outcome(long sent, long failed) noexcept nogil:
    return carq_outcome(sent, failed, UNKNOWN, UNKNOWN, UNKNOWN, 1, 0, 0)


cdef public int carq_feedback(carq_controller* controller, long sent, long failed) noexcept nogil:
    cdef Feedback feedback = plain_feedback(sent, failed)
    return 0 if give_feedback(&(<Handle*>controller).core, &feedback) else -1


cdef public int carq_feedback_full(
    carq_controller* controller, const carq_outcome* outcome
) noexcept nogil:
    return carq_feedback_frame(controller, outcome, UNKNOWN, UNKNOWN, NAN)


cdef public int carq_feedback_frame(
    carq_controller* controller,
    const carq_outcome* outcome,
    long long frame,
    int mode,
    double power_db,
) noexcept nogil:
    cdef Feedback feedback = Feedback(
        outcome.sent,
        outcome.failed,
        outcome.lost,
        outcome.relayed,
        outcome.slots_ago,
        outcome.relay_airtime,
        outcome.relay_energy,
        outcome.airtime,
        frame,
        mode,
        power_db,
    )
    return 0 if give_feedback(&(<Handle*>controller).core, &feedback) else -1


cdef public carq_status carq_explain(const carq_controller* controller) noexcept nogil:
    cdef Explanation found = explanation_of(&(<const Handle*>controller).core)
    return carq_status(
        found.from_db,
        found.until_db,
        found.offset_db,
        found.per,
        found.plr,
        found.mean_power,
        found.interference,
        found.receiver_loss_db,
        found.rung,
        <carq_cause>(DEAD_LINK if found.cause == UNHEARD else found.cause),
    )


cdef public double carq_explain_detail(
    const carq_controller* controller, carq_detail detail
) noexcept nogil:
    cdef Explanation found = explanation_of(&(<const Handle*>controller).core)
    if detail == CARQ_BACKSTOP_MODE:
        return found.backstop_mode
    if detail == CARQ_BACKSTOP_POWER_DB:
        return found.backstop_power_db
    if detail == CARQ_BACKSTOP_DELIVERY:
        return found.backstop_delivery
    if detail == CARQ_UNHEARD:
        return found.cause == UNHEARD
    if detail == CARQ_FORGOTTEN_FEEDBACK:
        return found.forgotten
    if detail == CARQ_SILENT_SLOTS:
        return found.silent_slots
    return NAN


cdef public carq_mode_counts carq_mode_statistics(
    const carq_controller* controller, int mode
) noexcept nogil:
    cdef ModeCounts counts = counts_of(<Learner*>(<const Handle*>controller).core.learner, mode)
    return carq_mode_counts(counts.frames, counts.measured_per, counts.expected_per)


cdef public int carq_record(carq_controller* controller, long frames) noexcept nogil:
    cdef Core* core = &(<Handle*>controller).core
    cdef void* ring = malloc(recorder_size(frames)) if 0 < frames <= MOST_RECORDED else NULL
    if frames and ring == NULL:
        return -1
    free(core.listener)
    core.listener = NULL
    if frames:
        start_recording(core, ring, frames)
    return 0


cdef public int carq_save_frames(
    const carq_controller* controller, const char* path
) noexcept nogil:
    return save_frames(<const Recorder*>(<const Handle*>controller).core.listener, path)
