"""Reading small files whole, and writing any file atomically."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from carq_rt.errors import InputError
from carq_rt.files.encoding import decode_text

FilePath = str | os.PathLike[str]

_MAX_DOCUMENT_BYTES = 64 << 20


def read_document(path: FilePath) -> str:
    """The text of a plan, scenario or mode table, in whatever encoding an editor saved it."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _MAX_DOCUMENT_BYTES:
        raise InputError(f"{path} is over {_MAX_DOCUMENT_BYTES >> 20} MiB; is it the right file?")
    return decode_text(data, str(path))


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block ends without an error."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # Renaming over a device or a pipe, such as /dev/stdout, would destroy it.
            with open(path, "wb") as file:
                yield file
            return
        target = os.path.realpath(path)
        folder, name = os.path.split(target)
        draft = os.path.join(folder, f".{name[:100]}.{os.urandom(4).hex()}.tmp")
        try:
            with _drafting(draft) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                os.chmod(draft, os.stat(target).st_mode)
            os.replace(draft, target)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(draft)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def _drafting(path: str) -> Iterator[BinaryIO]:
    """A new file. Where the system allows, it is named last, so a crash leaves no file."""
    try:
        os.stat("/proc/self/fd")
        descriptor = os.open(os.path.dirname(path), os.O_TMPFILE | os.O_WRONLY, 0o666)
    except (AttributeError, OSError):
        descriptor = None
    with open(path, "xb") if descriptor is None else open(descriptor, "wb") as file:
        yield file
        if descriptor is not None:
            # Given a directory's descriptor, which it ignores here, Python follows the link.
            os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)


def write_text(path: FilePath, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


def refuse_same_file(source: FilePath, output: FilePath | None) -> None:
    """Stop a command from writing its result over the file that it came from."""
    with suppress(OSError):
        if output is not None and os.path.isfile(output) and os.path.samefile(source, output):
            raise InputError(f"{output} is also the input; write to another file")
