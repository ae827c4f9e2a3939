"""libcarq, loaded as a C host would load it, for the timing loops."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from carq_rt.controller.binary_plan import binary_plan
from carq_rt.controller.libcarq_folder import libcarq_folder
from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan
from carq_rt.testbed.wire.ports import address_of


@contextmanager
def c_source(plan: Plan) -> Iterator[tuple[int, int, int]]:
    """The addresses of a source's carq_controller, of carq_decide and of carq_feedback."""
    name = "libcarq.dylib" if sys.platform == "darwin" else "libcarq.so"
    path = libcarq_folder() / "lib" / name
    library = ctypes.CDLL(str(path))
    data = binary_plan(plan)
    library.carq_memory_size.restype = ctypes.c_size_t
    library.carq_open_memory.restype = ctypes.c_void_p
    error = ctypes.c_char_p()
    arguments = data, ctypes.c_size_t(len(data)), b"source", 0, ctypes.byref(error)
    memory = ctypes.create_string_buffer(library.carq_memory_size(*arguments))
    handle = library.carq_open_memory(memory, ctypes.c_size_t(len(memory)), *arguments)
    if not handle:
        raise InputError(f"libcarq refuses the plan: {(error.value or b'').decode()}")
    yield handle, address_of(library, "carq_decide"), address_of(library, "carq_feedback")
