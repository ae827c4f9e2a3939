"""Where the build put libcarq."""

from pathlib import Path

from carq_rt.errors import InputError


def libcarq_folder() -> Path:
    """The folder with include/ and lib/."""
    folder = Path(__file__).resolve().parents[1] / "libcarq"
    if not (folder / "lib/libcarq.a").exists():
        raise InputError(f"libcarq is missing from {folder}; install or build carq-rt again")
    return folder
