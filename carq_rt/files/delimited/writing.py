"""Writing columns of numbers as CSV, with PyArrow or without."""

from collections.abc import Mapping
from typing import IO, Any

from numpy.typing import NDArray

from carq_rt.files.arrow import has_arrow

_CHUNK_ROWS = 1 << 14


def write_csv(columns: Mapping[str, NDArray[Any]], file: IO[bytes]) -> None:
    """Each number has the fewest digits that read back as the same value of its type."""
    file.write(",".join(columns).encode() + b"\n")
    if has_arrow():
        import pyarrow
        import pyarrow.csv

        options = pyarrow.csv.WriteOptions(include_header=False)
        pyarrow.csv.write_csv(pyarrow.table(columns), file, options)
        return
    for start in range(0, max(map(len, columns.values())), _CHUNK_ROWS):
        cells = [x[start : start + _CHUNK_ROWS].astype(str).tolist() for x in columns.values()]
        text = "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"
        # Arrow writes a whole number without a decimal point.
        file.write(text.replace(".0,", ",").replace(".0\n", "\n").encode())
