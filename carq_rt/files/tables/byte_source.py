"""A file or standard input, unpacked and decoded, as often as a reader wants it."""

import gzip
import io
import os
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import IO, Any, NamedTuple

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath
from carq_rt.files.encoding import detect_encoding, error_handler
from carq_rt.files.tables import limits

Progress = Callable[[int, int], None]

BLOCK_BYTES = 1 << 20
_BOMB_BLOCKS = 1 + limits.FREELY_UNPACKED_BYTES // BLOCK_BYTES

# Kinds of file that are not read, known by their first bytes so that the remedy can be named.
_FOREIGN = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or zip; save the sheet as CSV, or unpack it",
    (b"\x89HDF", b"SQLite format"): "HDF5 or SQLite; export it as CSV",
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "packed with bzip2, xz or zstd; unpack it",
    (b"\xd4\xc3\xb2\xa1", b"\n\r\r\n"): "a packet capture; export CSV, as `tshark -T fields` does",
    (b"\x89PNG", b"%PDF-"): "an image or a PDF document; give the recording itself",
    (b"version https://git-lfs",): "a Git LFS pointer; fetch the data with `git lfs pull`",
}


class Block(NamedTuple):
    """Whole lines, each ended by a line feed, except perhaps the file's last."""

    text: str
    first_line: int
    last: bool

    def lines(self) -> dict[int, str]:
        return dict(enumerate(self.text.removesuffix("\n").split("\n"), self.first_line))

    @property
    def open_line(self) -> int:
        """The number of a last line that has no line end, and so may be cut short. Else 0."""
        return 0 if self.text.endswith("\n") else self.first_line + self.text.count("\n")


class Source:
    """Seekable bytes and what their start reveals. One pass must end before the next begins.

    `head_text` is the start of the text, or nothing if the file is binary.
    """

    def __init__(self, file: IO[bytes], origin: str, progress: Progress | None) -> None:
        self.origin = origin
        self._file = file
        self._progress = progress
        self.suffix = os.path.splitext(origin.lower().removesuffix(".gz"))[1]
        self._size = file.seek(0, os.SEEK_END)
        file.seek(0)
        self.packed = file.read(2) == b"\x1f\x8b"
        pieces = self._pieces(limits.MAX_STREAM_BYTES)
        self.head: bytes = next(pieces, b"")
        # Unpacking is far quicker than parsing, so check for a decompression bomb before parsing.
        for _ in islice(pieces, _BOMB_BLOCKS if self.packed else 0):
            pass
        self.encoding = encoding = detect_encoding(self.head)
        self.foreign = next((k for magic, k in _FOREIGN.items() if self.head.startswith(magic)), "")
        self.is_text = encoding is not None and not self.foreign
        text = self.head.decode(encoding, error_handler(encoding)) if encoding else ""
        self.head_text = text.replace("\ufeff", "")

    def _pieces(self, limit: int, encoding: str | None = None) -> Iterator[Any]:
        """The unpacked bytes, or with an `encoding` the text, in whole lines."""
        limits.check_unpacked_size(self.origin, self._size, self._size, limit)
        # A reader of its own, because a text wrapper closes what it wraps.
        with open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(0)
            stream: Any = gzip.GzipFile(fileobj=file) if self.packed else file
            text = encoding and io.TextIOWrapper(stream, encoding, error_handler(encoding))
            try:
                while piece := self._whole_lines(text) if text else stream.read(BLOCK_BYTES):
                    limits.check_unpacked_size(self.origin, file.tell(), stream.tell(), limit)
                    if self._progress:
                        self._progress(file.tell(), self._size)
                    yield piece
            except (EOFError, gzip.BadGzipFile, zlib.error):
                raise InputError(
                    f"{self.origin} is a gzip file that is damaged or cut short; "
                    "`gunzip -c` recovers the part that is whole"
                ) from None

    def _whole_lines(self, text: IO[str]) -> str:
        """The next block, which ends at a line end outside quotes, unless a quote is stray."""
        parts = [text.read(BLOCK_BYTES)]
        quotes = parts[0].count('"') if '"' in parts[0] else 0
        added = 0
        while line := text.readline(limits.MAX_LINE_BYTES + 1):
            parts.append(line)
            quotes = quotes + line.count('"')
            added = added + len(line)
            if quotes % 2 == 0 or added > BLOCK_BYTES // 8:
                break
        limits.check(self.origin, len(line) / 2**20, limits.MAX_LINE_BYTES >> 20, "MiB in one line")
        return "".join(parts).replace("\ufeff", "")

    def read_bytes(self, limit: int) -> bytes:
        return b"".join(self._pieces(limit))

    def blocks(self) -> Iterator[Block]:
        """The text in blocks of about `BLOCK_BYTES`. A shorter file is one block."""
        text = ""
        line = 1
        for piece in self._pieces(limits.MAX_STREAM_BYTES, self.encoding or "utf-8"):
            # A short end stays with the rows above it, which show whether it is cut short.
            if text and len(piece) > BLOCK_BYTES // 8:
                yield Block(text, line, last=False)
                text, line = "", line + text.count("\n")
            text += piece
        # A file may end in half a character if cut, in zeros after a power loss, or in DOS's
        # Ctrl-Z.
        yield Block(text.rstrip("\ufffd\0\x1a"), line, last=True)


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
