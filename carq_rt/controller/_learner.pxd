# `running` is a Learner of src_cython/learner/state.pxd.

cdef tuple learned_table(const void* running, int table, bint lasting)

cdef object learning_of(const void* running, start)
