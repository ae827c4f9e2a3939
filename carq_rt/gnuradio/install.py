"""Installing the block for the current user, so that GRC lists it and flowgraphs can import it.

GNU Radio's Python gets links to carq-rt and msgspec only. The rest of carq-rt's environment stays
hidden from it, because GNU Radio works only with the NumPy that it was built for.
"""

import os
import shlex
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

import msgspec

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath, write_text
from carq_rt.gnuradio.host_python import HostPython, run_python

_HERE = Path(__file__).parent
_BLOCK_FILE, _EXAMPLE_FILE = "carq_rt_controller.block.yml", "adaptive_link.grc"
# A folder of links in the host's site folder. A .pth file of this name puts it on `sys.path`.
_LINKS = "carq_rt_for_gnuradio"
_PACKAGES = {"carq_rt": _HERE.parent, "msgspec": Path(msgspec.__file__).parent}

_TRY_BLOCK = """
import carq_rt.gnuradio
carq_rt.gnuradio.ControllerBlock.from_modes("80211a")
print("\\n" + carq_rt.__path__[0])
"""


def install(host: HostPython) -> list[Path]:
    """Returns the files written. If `host` then cannot load the block, they are removed again."""
    _require_same_python(host)
    block_file, path_file, links = _places(host)
    written = [block_file]
    try:
        if host.prefix != sys.prefix:
            links.mkdir(parents=True, exist_ok=True)
            for name, package in _PACKAGES.items():
                (links / name).unlink(missing_ok=True)
                (links / name).symlink_to(package)
            write_text(path_file, f"{_LINKS}\n")
            written += [path_file, links]
        _require_working_block(host)
        block_file.parent.mkdir(parents=True, exist_ok=True)
        write_text(block_file, (_HERE / _BLOCK_FILE).read_text(encoding="utf-8"))
    except (InputError, OSError) as error:
        with suppress(InputError):
            uninstall(host)
        raise InputError(f"the block is not installed: {_describe(error)}") from None
    return written


def uninstall(host: HostPython) -> list[Path]:
    """Returns the files removed."""
    block_file, path_file, links = places = _places(host)
    present = [place for place in places if os.path.lexists(place)]
    try:
        for file in (block_file, path_file, *(links / name for name in _PACKAGES)):
            if os.path.lexists(file):
                file.unlink()
        if links in present:
            links.rmdir()
    except OSError as error:
        raise InputError(_describe(error)) from None
    return present


def write_example(path: FilePath) -> None:
    if os.path.isfile(path):
        raise InputError(f"{path} already exists; choose another name")
    write_text(path, (_HERE / _EXAMPLE_FILE).read_text(encoding="utf-8"))


def _places(host: HostPython) -> tuple[Path, Path, Path]:
    site = Path(host.site_folder)
    return Path(host.blocks_folder, _BLOCK_FILE), site / f"{_LINKS}.pth", site / _LINKS


def _require_same_python(host: HostPython) -> None:
    if host.module_suffix == sysconfig.get_config_var("EXT_SUFFIX"):
        return
    if tuple(map(int, host.version.split("."))) < (3, 11):
        advice = "carq-rt needs 3.11, so connect the flowgraph to `carq-rt node --wire pmt-pub`"
    else:
        make = f"{shlex.quote(host.executable)} -m venv gr-env"
        advice = f"run `{make}`, install carq-rt there, and run this command from there"
    raise InputError(
        f"GNU Radio runs on Python {host.version} ({host.executable}), which cannot load a "
        f"carq-rt that was built for {sys.executable}; {advice}"
    )


def _require_working_block(host: HostPython) -> None:
    try:
        found = run_python(host.executable, _TRY_BLOCK)
    except InputError as error:
        raise InputError(
            f"{host.executable} cannot load it ({error}); if that Python has an older carq-rt "
            "or msgspec of its own, remove it"
        ) from None
    if not (os.path.isdir(found) and os.path.samefile(found, _HERE.parent)):
        raise InputError(f"{host.executable} has another carq-rt, in {found}; remove that one")


def _describe(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"cannot change {error.filename2 or error.filename}: {error.strerror}"
    return str(error)
