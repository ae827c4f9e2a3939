# The content of a binary plan: blocks of doubles, each after its counts of rows and columns.
#
# A reader notes the first fault and continues. After it, blocks are empty and numbers stay within
# the range asked for. So its callers need one check, at the end.

from libc.math cimport floor
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from loader.container cimport CHECKSUM_BYTES, HEADER_BYTES, Format, container_fault, word_at


cdef struct Reader:
    const uint8_t* at
    size_t left
    # NULL, or what is wrong.
    const char* fault


cdef struct Block:
    Reader* reader
    const uint8_t* numbers
    int rows
    int columns


# A place in a block's row, which moves on as numbers are read.
cdef struct Row:
    Reader* reader
    const uint8_t* at
    int left


cdef inline Format plan_format() noexcept nogil:
    return Format(
        "CARQPLAN",
        1,
        "the plan is empty; write it with `carq-rt export --format bin`",
        "this is not a binary plan; write one with `carq-rt export --format bin`",
        "the plan is cut short; copy or export it again",
        "the plan is longer than its header says; copy or export it again",
        "the plan is damaged, as its checksum is wrong; copy or export it again",
        "the plan's format is newer than this library; upgrade libcarq",
    )


cdef inline Reader open_container(const uint8_t* data, size_t size) noexcept nogil:
    cdef const char* fault = container_fault(plan_format(), data, size)
    if fault != NULL:
        return Reader(NULL, 0, fault)
    return Reader(data + HEADER_BYTES, size - HEADER_BYTES - CHECKSUM_BYTES, NULL)


cdef inline bint require(Reader* reader, bint condition) noexcept nogil:
    if not condition and reader.fault == NULL:
        reader.fault = "the plan is damaged, as it holds impossible values; make it again"
    return reader.fault == NULL


cdef inline Block take_block(Reader* reader, uint32_t least, uint32_t most) noexcept nogil:
    """The next block, which must have from `least` to `most` rows."""
    cdef Block block = Block(reader, NULL, 0, 0)
    if not require(reader, reader.left >= 8):
        return block
    cdef uint32_t rows = word_at(reader.at), columns = word_at(reader.at + 4)
    cdef uint64_t size = 8 + 8 * <uint64_t>rows * (columns & 0xFF)
    if require(
        reader,
        least <= rows <= most and (rows > 0) <= columns <= 0xFF and size <= reader.left,
    ):
        block = Block(reader, reader.at + 8, rows, columns)
        reader.at += size
        reader.left -= size
    return block


cdef inline Row row_at(Block block, int index) noexcept nogil:
    if index >= block.rows:
        return Row(block.reader, NULL, 0)
    return Row(block.reader, block.numbers + 8 * <size_t>index * block.columns, block.columns)


cdef inline double number(Row* row, double low, double high) noexcept nogil:
    """The row's next number. Past its end that is 0, so that a later version can add columns."""
    cdef double value = 0
    cdef uint64_t bits
    if row.left:
        bits = word_at(row.at) | <uint64_t>word_at(row.at + 4) << 32
        memcpy(&value, &bits, 8)
        row.at += 8
        row.left -= 1
    return value if require(row.reader, low <= value <= high) else low


cdef inline int integer(Row* row, int low, int high) noexcept nogil:
    cdef double value = number(row, low, high)
    require(row.reader, value == floor(value))
    return <int>value


cdef inline bint flag(Row* row) noexcept nogil:
    return integer(row, 0, 1)


cdef inline double first_number(Block block, int index, double low, double high) noexcept nogil:
    cdef Row row = row_at(block, index)
    return number(&row, low, high)


cdef inline double number_at(Block block, int index, int column, double limit) noexcept nogil:
    cdef Row row = row_at(block, index)
    for _ in range(column):
        number(&row, -1e300, 1e300)
    return number(&row, -limit, limit)


cdef inline double interpolate(Block block, int column, double limit, double x) noexcept nogil:
    """`column` as a function of column 0, which rises. Beyond the ends, the nearest value."""
    cdef int after = 0, high = block.rows, middle
    while after < high:
        middle = (after + high) // 2
        if x < number_at(block, middle, 0, 1e9):
            high = middle
        else:
            after = middle + 1
    cdef double y = number_at(block, max(after - 1, 0), column, limit)
    if not 0 < after < block.rows:
        return y
    cdef double low_x = number_at(block, after - 1, 0, 1e9)
    cdef double run = number_at(block, after, 0, 1e9) - low_x
    if not require(block.reader, run > 0):
        return y
    return y + (number_at(block, after, column, limit) - y) * (x - low_x) / run
