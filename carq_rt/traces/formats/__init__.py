"""The formats of recordings. Each module has ``recognises(source)`` and ``open_sheet(source)``."""

from __future__ import annotations

from importlib import import_module

from carq_rt.model.errors import InputError, require_choice
from carq_rt.traces.sheet import Sheet
from carq_rt.traces.source import Source

# Tried in this order: those with a sure sign first, those that take what is left last.
FORMATS = {
    "sigmf": "sigmf_recording",
    "numpy": "numpy_file",
    "mat": "matlab",
    "json": "json_records",
    "srsran": "srsran_console",
    "float32": "raw_floats",
    "text": "delimited",
}

_FOREIGN = {
    b"PK\x03\x04": "a workbook or zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x89HDF": "an HDF5 file; save the SNRs as .npy or CSV",
    b"PAR1": "a Parquet file; save it as CSV",
    b"BZh91AY": "packed with bzip2; pipe it through `bzcat` and give `-` as the file",
    b"\xfd7zXZ": "packed with xz; pipe it through `xzcat` and give `-` as the file",
    b"\x28\xb5\x2f\xfd": "packed with zstd; pipe it through `zstdcat` and give `-` as the file",
    b"\xd4\xc3\xb2\xa1": "a packet capture; export the SNR field as CSV, as with `tshark -T fields`",
    b"\x0a\x0d\x0d\x0a": "a packet capture; export the SNR field as CSV, as with `tshark -T fields`",
    b"\x89PNG": "an image; give the recording itself",
    b"%PDF-": "a PDF document; give the recording itself",
}


def _foreign_kind(source: Source) -> str | None:
    return next((kind for magic, kind in _FOREIGN.items() if source.head.startswith(magic)), None)


def refuse_foreign(source: Source) -> InputError:
    return InputError(f"{source.origin} is {_foreign_kind(source) or 'not text; save it as CSV'}")


def open_sheet(source: Source, form: str | None = None) -> Sheet:
    """The columns of `source`, in the format named or else in the one that its content shows."""
    if not source.head:
        raise InputError(f"{source.origin} is empty; is it the right file, and complete?")
    if form is not None:
        require_choice("format", form, FORMATS)
    for name in [form] if form else FORMATS:
        module = import_module(f"{__name__}.{FORMATS[name]}")
        if form or module.recognises(source):
            if not form and name == "float32" and source.encoding is None and _foreign_kind(source):
                break
            sheet: Sheet = module.open_sheet(source)
            return sheet
    raise refuse_foreign(source)
