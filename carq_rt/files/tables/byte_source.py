"""A file or standard input, unpacked and decoded, as often as a reader wants it."""

from __future__ import annotations

import codecs
import gzip
import os
import sys
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import IO, NamedTuple

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath
from carq_rt.files.encoding import broken_text, decode_utf8, detect_encoding
from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import quote

Progress = Callable[[int, int], None]

BLOCK_BYTES = 1 << 20

# Kinds of file that are not read, known by their first bytes so that the remedy can be named.
_FOREIGN = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or zip; save the sheet as CSV, or unpack it",
    (b"\x89HDF", b"PAR1\x15", b"SQLite format"): "HDF5, Parquet or SQLite; export it as CSV",
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "packed with bzip2, xz or zstd; unpack it",
    (b"\xd4\xc3\xb2\xa1", b"\n\r\r\n"): "a packet capture; export CSV, as `tshark -T fields` does",
    (b"\x89PNG", b"%PDF-"): "an image or a PDF document; give the recording itself",
    (b"version https://git-lfs",): "a Git LFS pointer; fetch the data with `git lfs pull`",
}


class Block(NamedTuple):
    """Whole lines in UTF-8, each ended by a line feed, except perhaps the file's last."""

    data: bytes
    first_line: int
    last: bool

    def lines(self) -> list[str]:
        return decode_utf8(self.data).removesuffix("\n").split("\n")

    def split(self, at: int) -> tuple[Block, Block]:
        """The lines before byte `at`, and the rest."""
        line = self.first_line + _count_lines(self.data[:at])
        return Block(self.data[:at], self.first_line, False), Block(self.data[at:], line, self.last)

    @property
    def unterminated(self) -> bool:
        return not self.data.endswith(b"\n")


@contextmanager
def foreign_parser(origin: str, kind: str) -> Iterator[None]:
    """Around a library's reader, which meets a damaged file with any exception or warning."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = quote(str(error) or type(error).__name__)
        raise InputError(
            f"{origin} is damaged, cut short or not {kind} ({cause}); save it again"
        ) from None


class Source:
    """Seekable bytes and what their start reveals. One pass must end before the next begins."""

    def __init__(self, file: IO[bytes], origin: str, progress: Progress | None) -> None:
        self.origin = origin
        self.file = file
        self.size = file.seek(0, os.SEEK_END)
        self._progress = progress
        file.seek(0)
        self.packed = file.read(2) == b"\x1f\x8b"
        self.suffix = os.path.splitext(origin.lower().removesuffix(".gz"))[1]
        pieces = self._pieces()
        self.head = next(pieces, b"")
        # Unpacking is far quicker than parsing, so a bomb is found before any parser sees it.
        while self.packed and file.tell() < BLOCK_BYTES and next(pieces, b""):
            pass
        self.encoding = detect_encoding(self.head)
        self.foreign = next((k for magic, k in _FOREIGN.items() if self.head.startswith(magic)), "")
        self.is_text = self.encoding is not None and not self.foreign

    @cached_property
    def head_text(self) -> str:
        """The start of the text, or nothing if the file is binary."""
        if self.encoding in (None, "utf-8"):
            return decode_utf8(self.head) if self.encoding else ""
        return self.head.decode(str(self.encoding), "ignore").lstrip("\ufeff")

    def _pieces(self, limit: int = limits.MAX_STREAM_BYTES) -> Iterator[bytes]:
        self.file.seek(0)
        stream = gzip.GzipFile(fileobj=self.file, mode="rb") if self.packed else self.file
        limits.check_unpacked_size(self.origin, self.size, self.size, limit)
        unpacked = 0
        try:
            while piece := stream.read(BLOCK_BYTES):
                unpacked += len(piece)
                limits.check_unpacked_size(self.origin, self.file.tell(), unpacked, limit)
                if self._progress:
                    self._progress(self.file.tell(), self.size)
                yield piece
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError(
                f"{self.origin} is a gzip file that is damaged or cut short; "
                "`gunzip -c` recovers the part that is whole"
            ) from None

    def read_bytes(self, limit: int) -> bytes:
        return b"".join(self._pieces(limit))

    def _utf8_pieces(self) -> Iterator[bytes]:
        encoding = self.encoding or "utf-8"
        if encoding == "utf-8":
            yield from self._pieces()
            return
        try:
            # A final half character belongs to a line cut short, which the formats deal with.
            decoder = codecs.getincrementaldecoder(encoding)()
            yield from (decoder.decode(piece).encode() for piece in self._pieces())
        except UnicodeError:
            raise broken_text(self.origin, encoding) from None

    def blocks(self) -> Iterator[Block]:
        """The text in blocks of about `BLOCK_BYTES`. A shorter file is one block."""
        pending, line = b"", 1
        for piece in self._utf8_pieces():
            # Carriage returns at the very end may be the first half of a line end.
            body = pending.rstrip(b"\r")
            cut = max(body.rfind(b"\n"), body.rfind(b"\r")) + 1
            if cut > BLOCK_BYTES // 2:
                data = _with_line_feeds(pending[:cut])
                yield Block(data, line, last=False)
                line += _count_lines(data)
                pending, cut = pending[cut:], 0
            pending += piece
            line_mib = (len(pending) - 2 * BLOCK_BYTES) / 2**20
            limits.check(self.origin, line_mib, limits.MAX_LINE_BYTES >> 20, "MiB in one line")
        yield Block(_with_line_feeds(pending.rstrip(b"\0\x1a")), line, last=True)


def _count_lines(data: bytes) -> int:
    # Several times quicker than `bytes.count`, which matters over hundreds of megabytes.
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    # Python's csv module writes CR CR LF on Windows when its file is opened as text.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


@contextmanager
def open_source(path: FilePath, progress: Progress | None = None) -> Iterator[Source]:
    """The file at `path`, or standard input for ``-``."""
    name = os.fspath(path)
    origin = "standard input" if name == "-" else name
    if "\0" in name:
        raise InputError(f"{name!r} is not a file name")
    if name == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("nothing is piped to standard input; name a file in place of `-`")
    try:
        with ExitStack() as stack:
            file: IO[bytes]
            file = sys.stdin.buffer if name == "-" else stack.enter_context(open(name, "rb"))
            if name == "-" or not file.seekable():
                copy = stack.enter_context(tempfile.TemporaryFile())
                while piece := file.read(BLOCK_BYTES):
                    copy.write(piece)
                    limits.check(origin, copy.tell() >> 20, limits.MAX_STREAM_BYTES >> 20, "MiB")
                file = copy
            yield Source(file, origin, progress)
    except OSError as error:
        raise InputError(f"cannot read {origin}: {error.strerror or error}") from None
