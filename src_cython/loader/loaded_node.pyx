"""The loader for Python: owns what the controllers of one plan share."""

from libc.stdint cimport uint8_t, uint32_t

from kernel.arrays cimport doubles_of
from kernel.core cimport TABLES
from kernel.table cimport Segment
from kernel.limits cimport MODES
from learner.state cimport Learner, Model
from library.header cimport carq_mode_spec, carq_options
from loader.blocks cimport Block, Reader, open_container
from loader.cloning cimport aligned
from loader.controller cimport controller_size, learns, load_controller
from loader.modes cimport blur_curves, curves_size, modes_crc
from loader.sections cimport ModeBlocks, Sections, find_sections, take_modes
from loader.tables cimport CACHE_LINE
from loader.unplanned cimport unplanned_fault, write_unplanned

from array import array
from functools import lru_cache
from weakref import WeakValueDictionary

from carq_rt.controller.binary_plan import binary_plan, curve_points
from carq_rt.errors import InputError
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan
from carq_rt.scenario.scenario import Scenario

# The nodes in use, by the identity of their plan or modes, which are slow to compare. A node keeps
# those alive, so an identity is not reused while it is listed.
cdef object in_use = WeakValueDictionary()


def node_of(plan, role, index):
    """The LoadedNode for one node of a Plan. If `plan` is a LoadedNode, it is returned."""
    if type(plan) is LoadedNode:
        return plan
    key = id(plan), role, index
    cdef LoadedNode node = in_use.get(key)
    if node is not None:
        return node
    if not isinstance(plan, Plan):
        raise InputError(f"expected a Plan, not {type(plan).__name__}; use Plan.load or make_plan")
    if index >= max(plan.scenario.relays, 1):
        raise InputError(
            f"the plan has {plan.scenario.relays} relay(s), so there is no `index` {index}; "
            "relays count from 0"
        )
    node = LoadedNode(binary_plan(plan), index + (role == "relay"))
    node.plan = plan
    node.scenario = plan.scenario
    node.modes = plan.scenario.modes
    node.recipe = node_of, (plan, role, index)
    in_use[key] = node
    return node


def unplanned_node(modes, min_power_db, max_power_db, power_step_db, bler):
    key = id(modes), min_power_db, max_power_db, power_step_db, bler
    cdef LoadedNode node = in_use.get(key)
    if node is not None:
        return node
    if not isinstance(modes, ModeTable):
        raise InputError(f"expected a ModeTable, not {type(modes).__name__}; use load_modes")
    # This checks the options. The modes are left out, as they need not fit a plan's slot.
    scenario = Scenario(
        min_power_db=min_power_db,
        max_power_db=max_power_db,
        power_step_db=power_step_db,
        relays=0,
        silence=False,
        bler=1 if bler is None else bler,
    )
    cdef carq_options options = carq_options(min_power_db, max_power_db, power_step_db)
    rates = [mode.rate for mode in modes.modes]
    node = LoadedNode(unplanned(modes, rates, options, scenario.bler), 0)
    if not modes._framing_fault():
        rates = [n * modes.packet_bits / modes.slot_symbols for n in modes.frame_packets()[1:]]
        rounded = unplanned(modes, [min(rate, 64) for rate in rates], options, 1)
        node.core.settings.rounded_modes_crc = modes_crc_of(rounded)
    node.scenario = scenario
    node.modes = modes
    node.recipe = unplanned_node, (modes, min_power_db, max_power_db, power_step_db, bler)
    in_use[key] = node
    return node


cdef bytes unplanned(table, list rates, carq_options options, double bler):
    """The binary plan that `carq_open_modes` would make for this mode table."""
    cdef carq_mode_spec modes[MODES]
    cdef int index, count = len(table.modes)
    packets = [0] * count if table._framing_fault() else table.frame_packets()[1:]
    groups = table._group_numbers()
    curves = [[array("d", series) for series in curve_points(mode)] for mode in table.modes]
    for index, (snr_db, per) in enumerate(curves):
        modes[index] = carq_mode_spec(
            rate=rates[index],
            threshold_db=0,
            name=NULL,
            packets=packets[index],
            group=groups[index],
            points=len(per),
            snr_db=doubles_of(snr_db, len(per)),
            per=doubles_of(per, len(per)),
        )
    cdef const char* fault = unplanned_fault(modes, count, &options, bler)
    if fault != NULL:
        raise InputError(fault.decode())
    cdef bytearray data = bytearray(write_unplanned(NULL, 0, modes, count, &options, bler))
    write_unplanned(<char*>data, len(data), modes, count, &options, bler)
    return bytes(data)


cdef uint32_t modes_crc_of(bytes plan):
    cdef Reader reader = open_container(<const uint8_t*>plan, len(plan))
    cdef Sections sections
    find_sections(&sections, &reader, 0)
    return modes_crc(&sections.radio.modes)


@lru_cache(maxsize=8)
def blurred_curves(bytes blocks):
    """Controllers of one mode table share these, as they are slow to make and never change."""
    cdef Reader reader = Reader(<const uint8_t*>blocks, len(blocks), NULL)
    cdef ModeBlocks modes
    take_modes(&reader, &modes)
    cdef bytearray curves = bytearray(curves_size(&modes))
    blur_curves(&modes, <float*><char*>curves)
    check(&reader)
    return bytes(curves)


cdef int check(const Reader* reader) except -1:
    if reader.fault != NULL:
        raise InputError(reader.fault.decode())
    return 0


cdef int prepare_answers(list answers, const Segment* first, int count) except -1:
    cdef Segment* segment
    cdef int index
    for index in range(count):
        segment = <Segment*>first + index
        if segment.answer == NULL:
            answer = segment.mode, segment.max_power_db
            answers.append(answer)
            segment.answer = <void*>answer
    return 0


cdef bytes bytes_of(const ModeBlocks* modes):
    cdef Block last = modes.curves[modes.rows.rows - 1]
    cdef const uint8_t* start = modes.rows.numbers - 8
    return start[:last.numbers + 8 * last.rows * last.columns - start]


cdef class LoadedNode:
    """LoadedNode(data, node): from a binary plan, the source if 0, or relay `node - 1`."""

    def __cinit__(self, bytes data, int node):
        cdef Reader reader = open_container(<const uint8_t*>data, len(data))
        cdef Sections sections
        cdef const Model* model
        cdef int table
        find_sections(&sections, &reader, node)
        check(&reader)
        self.curves = blurred_curves(bytes_of(&sections.radio.modes)) if learns(&sections) else b""
        self.memory = bytearray(controller_size(&sections) + CACHE_LINE)
        cdef char* memory = aligned(<char*>self.memory)
        load_controller(&self.core, &sections, memory, <float*><char*>self.curves)
        check(&reader)
        self.answers = []
        for table in range(TABLES):
            if self.core.tables[table] != NULL:
                prepare_answers(
                    self.answers,
                    self.core.tables[table].segments,
                    self.core.tables[table].count + 1,
                )
        if self.core.learner != NULL:
            model = (<Learner*>self.core.learner).model
            prepare_answers(self.answers, model.actions, 1 + model.modes * model.powers)

    def __reduce__(self):
        return self.recipe
