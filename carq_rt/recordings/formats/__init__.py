"""The formats of recordings. Each module has ``recognises(source)`` and ``open_sheet(source)``."""

from __future__ import annotations

from importlib import import_module

from carq_rt.errors import InputError, require_choice
from carq_rt.recordings.formats.foreign import refuse_foreign
from carq_rt.recordings.sheet import Sheet
from carq_rt.recordings.source import Source

# Tried in this order: those with a sure sign first, those that take what is left last.
FORMATS = {
    "sigmf": "sigmf_recording",
    "numpy": "numpy_file",
    "mat": "matlab",
    "float32": "raw_floats",
    "json": "json_records",
    "srsran": "srsran_console",
    "text": "delimited",
}


def open_sheet(source: Source, form: str | None = None) -> Sheet:
    """The columns of `source`, in the format named or else in the one that its content shows."""
    if not source.head:
        raise InputError(f"{source.origin} is empty; is it the right file, and complete?")
    if form is not None:
        require_choice("format", form, FORMATS)
    for name in [form] if form else FORMATS:
        module = import_module(f"{__name__}.{FORMATS[name]}")
        if form or module.recognises(source):
            sheet: Sheet = module.open_sheet(source)
            return sheet
    raise refuse_foreign(source)
