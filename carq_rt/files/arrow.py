"""PyArrow, which is optional: whether it is there, and its arrays as cells."""

from importlib import import_module
from typing import Any

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.files.tables.table import Texts

INSTALL_ARROW = 'install the `arrow` extra, with `pip install "carq-rt[arrow]"`'


def has_arrow() -> bool:
    """A PyArrow that is installed but does not load, as with an older NumPy, counts as absent."""
    try:
        import_module("pyarrow")
    except ImportError:
        return False
    return True


# Arrow's own `to_numpy` imports pandas where it is installed, which takes a second or more.
def arrow_floats(array: Any) -> Floats:
    """An array of float64, with NaN for null."""
    valid, data = array.buffers()
    end = array.offset + len(array)
    values = np.frombuffer(data, dtype=np.float64, count=end).copy()
    if array.null_count:
        bits = np.unpackbits(np.frombuffer(valid, np.uint8), count=end, bitorder="little")
        values[bits == 0] = np.nan
    return values[array.offset :]


def arrow_texts(array: Any) -> Texts:
    """A dictionary array of strings, with 32-bit indices and no null."""
    end = array.offset + len(array)
    codes = np.frombuffer(array.indices.buffers()[1], dtype=np.int32, count=end)
    return Texts(array.dictionary.to_pylist(), codes[array.offset :])
