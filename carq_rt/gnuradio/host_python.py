"""Finding the Python that runs GNU Radio, which is often not the one that runs carq-rt."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress

import msgspec

from carq_rt.errors import InputError

_TIMEOUT_S = 60

# The folder for a user's blocks differs between releases of GNU Radio, so GRC itself is asked.
_DESCRIBE = """
import json, os, site, sys, sysconfig
import gnuradio.gr
from gnuradio.grc.core.Config import Config

is_environment = sys.prefix != sys.base_prefix or os.path.isdir(sys.prefix + "/conda-meta")
own_site = is_environment or not site.ENABLE_USER_SITE
print("\\n" + json.dumps({
    "executable": sys.executable,
    "prefix": sys.prefix,
    "version": "%d.%d" % sys.version_info[:2],
    "module_suffix": sysconfig.get_config_var("EXT_SUFFIX"),
    "site_folder": sysconfig.get_path("purelib") if own_site else site.getusersitepackages(),
    "blocks_folder": Config.hier_block_lib_dir,
}))
"""


class HostPython(msgspec.Struct, frozen=True):
    """A Python that imports GNU Radio."""

    executable: str
    prefix: str
    version: str
    # The end of the file name of each compiled module that it can load.
    module_suffix: str
    # Where it looks for this user's packages, and where GRC looks for this user's blocks.
    site_folder: str
    blocks_folder: str


def find_host_python(chosen: str | None) -> HostPython:
    """`chosen`, or else the first likely Python that imports GNU Radio."""
    failures = []
    for python in [chosen] if chosen else _likely_pythons():
        try:
            return msgspec.json.decode(run_python(python, _DESCRIBE), type=HostPython)
        except (InputError, msgspec.DecodeError) as error:
            failures.append(f"{python}: {error}")
    raise InputError(
        f"found no Python with GNU Radio Companion ({'; '.join(failures)}); "
        "install GNU Radio 3.10, or name its Python with --python"
    )


def run_python(python: str, code: str) -> str:
    """The last line that `code` prints. If it fails, raises the last line of its error."""
    command = [os.path.abspath(shutil.which(python) or python), "-c", code]
    try:
        # Python would import from the current folder, which may be a checkout of carq-rt.
        done = subprocess.run(
            command, cwd="/", stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_S
        )
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    except subprocess.TimeoutExpired:
        raise InputError(f"no answer in {_TIMEOUT_S} s") from None
    output = done.stderr if done.returncode else done.stdout
    last_line = os.fsdecode(output).strip().rpartition("\n")[2]
    if done.returncode:
        raise InputError(last_line or f"it ended with status {done.returncode}")
    return last_line


def _likely_pythons() -> list[str]:
    """GRC runs flowgraphs with the Python in its own ``#!`` line, so that one comes first."""
    named = _python_of_grc()
    if named and os.path.isabs(named):
        # If it fails, another Python would belong to another installation of GNU Radio.
        return [named]
    return list(dict.fromkeys(filter(None, (named, sys.executable, "/usr/bin/python3"))))


def _python_of_grc() -> str | None:
    for program in filter(None, map(shutil.which, ("gnuradio-companion", "grcc"))):
        with suppress(OSError), open(program, "rb") as script:
            line = os.fsdecode(script.readline(4096))
            words = line[2:].split() if line.startswith("#!") else []
            for word in words:
                if os.path.basename(word).startswith("python"):
                    return word
    return None
