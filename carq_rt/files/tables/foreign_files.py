"""Kinds of file that are not read, known by their first bytes so that the remedy can be named."""

from __future__ import annotations

_CAPTURE = "a packet capture; export the SNR field as CSV, as `tshark -T fields` does"
_KINDS = {
    b"PK\x03\x04": "a workbook or zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x89HDF": "an HDF5 file; save the SNRs as .npy or CSV",
    b"PAR1\x15": "a Parquet file; save it as CSV",
    b"SQLite format": "an SQLite database; export the table as CSV",
    b"BZh91AY": "packed with bzip2; pipe it through `bzcat` and give `-` as the file",
    b"\xfd7zXZ": "packed with xz; pipe it through `xzcat` and give `-` as the file",
    b"\x28\xb5\x2f\xfd": "packed with zstd; pipe it through `zstdcat` and give `-` as the file",
    b"\xd4\xc3\xb2\xa1": _CAPTURE,
    b"\x0a\x0d\x0d\x0a": _CAPTURE,
    b"\x89PNG": "an image; give the recording itself",
    b"%PDF-": "a PDF document; give the recording itself",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with `git lfs pull`",
}


def foreign_kind(head: bytes) -> str | None:
    return next((kind for magic, kind in _KINDS.items() if head.startswith(magic)), None)
