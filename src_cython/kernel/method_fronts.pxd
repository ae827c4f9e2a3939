# A front for a method's usual call, ahead of the code with which Cython parses its keywords.
# That code takes longer than a decision does.

from cpython.object cimport PyObject

ctypedef object (*Method)(object self, PyObject** arguments, Py_ssize_t count, PyObject* names)

cdef extern from *:
    """
    static void *carq_put_in_front(PyObject *type, const char *name, void *front) {
        PyMethodDef *method = ((PyTypeObject *)type)->tp_methods;
        for (; method && method->ml_name; method++) {
            void *original = (void *)method->ml_meth;
            if (!strcmp(method->ml_name, name) &&
                method->ml_flags == (METH_FASTCALL | METH_KEYWORDS)) {
                method->ml_meth = (PyCFunction)front;
                return original;
            }
        }
        return NULL;
    }
    """
    # Gives the method that `front` must pass other calls to. If Cython has chosen another calling
    # convention it changes nothing, and the front is never called.
    void* put_in_front "carq_put_in_front"(object type, const char* name, void* front)
