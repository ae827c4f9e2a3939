# Finds the blocks of a binary plan that one node needs.
# carq_rt/controller/binary_plan.py writes them.

from libc.string cimport memset

from kernel.core cimport TABLES
from kernel.limits cimport MODES, POWERS
from learner.state cimport TERMS
from loader.blocks cimport Block, Reader, Row, integer, number, require, row_at, take_block


cdef enum:
    # The source, and the most relays.
    MAX_NODES = 9
    # A plan's longest table, and the row for all below it.
    MAX_TABLE_ROWS = 4097
    MAX_ROWS = 1 << 24


# Modes count from 0 here.
cdef struct ModeBlocks:
    Block rows
    Block names[MODES]
    Block curves[MODES]


cdef struct Radio:
    double min_power_db
    double max_power_db
    # Which of `powers` is the budget's.
    int nominal_step
    int robust_mode
    # 0 if there is no plan, only modes. Their rates are then not rounded.
    double bits_per_packet
    Block powers
    ModeBlocks modes


cdef struct LinkBlocks:
    Block row
    Block errors
    Block weights
    Block mode_losses


cdef struct NodeBlocks:
    Block settings
    # Without rows where the plan lacks a table, or a learner.
    Block tables[TABLES]
    Block learning
    LinkBlocks link
    LinkBlocks sr_link


cdef struct Sections:
    Reader* reader
    bint is_relay
    Radio radio
    NodeBlocks node


cdef inline void take_modes(Reader* reader, ModeBlocks* modes) noexcept nogil:
    cdef int index
    modes.rows = take_block(reader, 1, MODES - 1)
    for index in range(modes.rows.rows):
        modes.names[index] = take_block(reader, 0, MAX_ROWS)
        modes.curves[index] = take_block(reader, 1, MAX_ROWS)


cdef inline void take_link(Reader* reader, LinkBlocks* link) noexcept nogil:
    link.row = take_block(reader, 1, 1)
    link.errors = take_block(reader, 1, MAX_ROWS)
    link.weights = take_block(reader, 0, TERMS)
    link.mode_losses = take_block(reader, 0, MODES - 1)


cdef inline void take_node(Reader* reader, NodeBlocks* node) noexcept nogil:
    cdef int table
    node.settings = take_block(reader, 1, 1)
    for table in range(TABLES):
        node.tables[table] = take_block(reader, table == 0, MAX_TABLE_ROWS)
    node.learning = take_block(reader, 0, 1)
    if node.learning.rows:
        take_link(reader, &node.link)
        take_link(reader, &node.sr_link)


cdef inline bint find_sections(Sections* found, Reader* reader, int node) noexcept nogil:
    """For node 0, the source, or 1 + a relay's index. If False, the reader has the fault."""
    cdef Radio* radio = &found.radio
    cdef NodeBlocks other
    cdef Row row = row_at(take_block(reader, 1, 1), 0)
    cdef int nodes = integer(&row, 1, MAX_NODES), index
    memset(found, 0, sizeof(Sections))
    found.reader, found.is_relay = reader, node > 0
    radio.powers = take_block(reader, 1, POWERS)
    take_modes(reader, &radio.modes)
    radio.min_power_db = number(&row, -100, 100)
    radio.max_power_db = number(&row, radio.min_power_db, 100)
    radio.nominal_step = integer(&row, 0, radio.powers.rows - 1)
    radio.robust_mode = integer(&row, 1, radio.modes.rows.rows)
    radio.bits_per_packet = number(&row, 0, 65)
    # The scenario's `phy_loss_db` is only checked here. Each link's model includes it.
    number(&row, -50, 50)
    for index in range(nodes):
        take_node(reader, &found.node if index == node else &other)
    if require(reader, reader.left == 0) and not 0 <= node < nodes:
        reader.fault = "the plan has no relay of that index; relays count from 0"
    return reader.fault == NULL
