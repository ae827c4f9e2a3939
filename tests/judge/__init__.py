"""Links, rivals and scores for the learning controller. Nothing here comes from the emulator.

links.py draws links with flaws, play.py runs a source on one, and scores.py compares it with the
rivals in rivals.pyx. measured.py does the same on outcomes recorded from real radios. hosts.py has
hosts that override the source, and host_scores.py scores it under them. The two Cython modules are
compiled on first use, into build/judge.
"""

import fcntl
from pathlib import Path

import pyximport

_BUILD = Path(__file__).parents[2] / "build/judge"
_BUILD.mkdir(parents=True, exist_ok=True)
# The tests' workers start together, and one must not load what another is still writing.
with open(_BUILD / "lock", "w") as _lock:
    fcntl.flock(_lock, fcntl.LOCK_EX)
    _importers = pyximport.install(build_dir=str(_BUILD), language_level=3)
    try:
        from judge import rivals, slots  # noqa: F401
    finally:
        pyximport.uninstall(*_importers)
