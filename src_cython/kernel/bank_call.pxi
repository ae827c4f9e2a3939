# One call of a bank: its links and arguments, checked and copied, and its share for each thread.

# The columns of `decide`, `idle` and `preview`.
cdef enum:
    SNR_DB
    TX_POWER_DB
    AGE
    SR_SNR_DB
    ELAPSED
    ATTEMPT


# The columns of `feedback`, which has the most.
cdef enum:
    SENT
    FAILED
    LOST
    RELAYED
    SLOTS_AGO
    RELAY_AIRTIME
    RELAY_ENERGY
    AIRTIME
    FRAME
    MODE
    POWER_DB
    COLUMNS


# One argument.
cdef struct Column:
    const double* numbers
    # 1 if there is a number for each link. If 0, `single` is the number for all.
    Py_ssize_t step
    double single


@cython.final
@cython.internal
cdef class Call:
    """A row for each link named, and a column for each argument.

    The arrays are copies, so that no other thread can change them after they are checked.
    """

    cdef list arrays
    cdef Py_ssize_t rows
    # By row. NULL if the call is for all links.
    cdef const int64_t* links
    cdef Py_ssize_t lowest_link
    cdef Py_ssize_t highest_link
    cdef Column columns[COLUMNS]
    # The rows, grouped by part. NULL if their own order has them so.
    cdef int64_t* order
    # Where each part starts in that order, and where the last ends.
    cdef Py_ssize_t starts[MOST_THREADS + 1]
    # The results, by row.
    cdef int8_t* mode
    cdef double* power_db
    cdef double* per
    cdef double* goodput

    def __cinit__(self, links, Py_ssize_t bank_size):
        self.arrays, self.rows = [], bank_size
        if links is None:
            return
        given = np.atleast_1d(links)
        if given.dtype == bool and given.shape == (bank_size,):
            given = np.flatnonzero(given)
        if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
            raise InputError(f"`links` must be a list of indices, or {bank_size} booleans")
        indices = given.astype(np.int64)
        self.arrays.append(indices)
        self.rows = len(indices)
        self.links = <const int64_t*>items_of(indices, NULL, 8, self.rows, False)
        cdef int64_t lowest = bank_size, highest = 0
        for row in range(self.rows):
            if not 0 <= self.links[row] < bank_size:
                raise InputError(no_such_link(given[row], bank_size))
            lowest = min(lowest, self.links[row])
            highest = max(highest, self.links[row])
        self.lowest_link, self.highest_link = lowest, highest

    cdef int add(self, int index, str name, value, double default) except -1:
        cdef Column* column = &self.columns[index]
        column.numbers = &column.single
        if value is None or type(value) is float or type(value) is int:
            column.single = default if value is None else value
            return 0
        given = np.asarray(value)
        if given.dtype.kind not in "biuf" or given.shape not in ((), (self.rows,)):
            raise InputError(
                f"`{name}` must be a number, or {self.rows} of them, one for each link; "
                f"got {given.dtype} of shape {given.shape}"
            )
        numbers = given.astype(np.float64)
        self.arrays.append(numbers)
        column.numbers = doubles_of(numbers, given.size)
        column.step = given.ndim
        return 0

    cdef int add_whole(
        self, int index, str name, value, int default, int low, int64_t high
    ) except -1:
        cdef Py_ssize_t row
        cdef double number
        self.add(index, name, value, default)
        if value is None:
            return 0
        for row in range(self.rows if self.columns[index].step else min(self.rows, 1)):
            number = self.number(index, row)
            if not (low <= number <= high and number == <int64_t>number):
                raise InputError(
                    f"`{name}` must be a whole number from {low} to {high}, "
                    f"not {number:g} as for link {self.link(row)}"
                )
        return 0

    cdef int add_reports(self, snr_db, tx_power_db, age, sr_snr_db, elapsed) except -1:
        self.add(SNR_DB, "snr_db", np.asarray(snr_db), NAN)
        self.add(TX_POWER_DB, "tx_power_db", tx_power_db, 0)
        self.add(AGE, "age", age, 0)
        self.add(SR_SNR_DB, "sr_snr_db", sr_snr_db, NAN)
        return self.add_whole(ELAPSED, "elapsed", elapsed, 1, 0, INT32_MAX)

    cdef object make_modes(self):
        modes = np.empty(self.rows, np.int8)
        self.arrays.append(modes)
        self.mode = <int8_t*>items_of(modes, "b", 1, self.rows, True)
        return modes

    cdef object make_result(self, double** field):
        """A new array, which one of the fields for results then points to."""
        numbers = np.empty(self.rows)
        self.arrays.append(numbers)
        field[0] = <double*>items_of(numbers, "d", 8, self.rows, True)
        return numbers

    cdef int split(self, int parts) except -1:
        """Give each part a range of links, so that one thread makes all of a link's calls."""
        cdef Py_ssize_t row, part
        cdef Py_ssize_t next_place[MOST_THREADS]
        if self.links == NULL or parts == 1:
            for part in range(parts + 1):
                self.starts[part] = <int64_t>self.rows * part // parts
            return 0
        order = np.empty(self.rows, np.int64)
        self.arrays.append(order)
        self.order = <int64_t*>items_of(order, NULL, 8, self.rows, True)
        # In units of 2**-32, and rounded down, so that the highest link is within the last part.
        cdef int64_t parts_per_link = (
            (<int64_t>parts << 32) // (self.highest_link - self.lowest_link + 1)
        )
        for row in range(self.rows):
            part = (self.links[row] - self.lowest_link) * parts_per_link >> 32
            self.starts[part + 1] += 1
        for part in range(parts):
            next_place[part] = self.starts[part]
            self.starts[part + 1] += self.starts[part]
        for row in range(self.rows):
            part = (self.links[row] - self.lowest_link) * parts_per_link >> 32
            self.order[next_place[part]] = row
            next_place[part] += 1
        return 0

    cdef inline Py_ssize_t row(self, Py_ssize_t place) noexcept nogil:
        return self.order[place] if self.order else place

    cdef inline Py_ssize_t link(self, Py_ssize_t row) noexcept nogil:
        return self.links[row] if self.links else row

    cdef inline double number(self, int index, Py_ssize_t row) noexcept nogil:
        return self.columns[index].numbers[row * self.columns[index].step]

    cdef inline int64_t whole(self, int index, Py_ssize_t row) noexcept nogil:
        return <int64_t>self.number(index, row)

    cdef inline double at_budget_db(self, int index, Py_ssize_t row) noexcept nogil:
        return without_power_db(self.number(index, row), self.number(TX_POWER_DB, row))

    cdef inline Report report(self, Py_ssize_t row, int attempt) noexcept nogil:
        return Report(
            self.at_budget_db(SNR_DB, row),
            self.number(AGE, row),
            self.at_budget_db(SR_SNR_DB, row),
            attempt,
        )

    cdef inline Feedback feedback(self, Py_ssize_t row) noexcept nogil:
        return Feedback(
            self.whole(SENT, row),
            self.whole(FAILED, row),
            self.whole(LOST, row),
            self.whole(RELAYED, row),
            self.whole(SLOTS_AGO, row),
            self.number(RELAY_AIRTIME, row),
            self.number(RELAY_ENERGY, row),
            self.number(AIRTIME, row),
            self.whole(FRAME, row),
            <int>self.whole(MODE, row),
            self.number(POWER_DB, row),
        )


cdef str no_such_link(link, Py_ssize_t bank_size):
    return f"there is no link {link}; they count from 0 to {bank_size - 1}"
