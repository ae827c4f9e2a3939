"""``carq-rt config``: how to build against libcarq."""

import shlex

from carq_rt.cli.option_groups import switch
from carq_rt.controller.libcarq_folder import libcarq_folder
from carq_rt.errors import InputError


def command(
    cflags: bool = switch("The compiler's flags."),
    libs: bool = switch("The linker's flags."),
    static: bool = switch("With --libs: put the library into the program."),
    prefix: bool = switch("The folder with include/ and lib/, for CMAKE_PREFIX_PATH."),
    pkg_config_path: bool = switch("The folder for PKG_CONFIG_PATH."),
) -> None:
    """Print what a C or C++ build needs to use libcarq."""
    if (cflags or libs) + prefix + pkg_config_path != 1:
        raise InputError("give --cflags, --libs or both; or else --prefix or --pkg-config-path")
    if static and not libs:
        raise InputError("--static goes with --libs")
    folder = libcarq_folder()
    lib = folder / "lib"
    if prefix or pkg_config_path:
        print(folder if prefix else lib / "pkgconfig")
        return
    flags = [f"-I{folder / 'include'}"] if cflags else []
    if static:
        flags += [str(lib / "libcarq.a"), "-lm"]
    elif libs:
        flags += [f"-L{lib}", f"-Wl,-rpath,{lib}", "-lcarq", "-lm"]
    print(shlex.join(flags))
