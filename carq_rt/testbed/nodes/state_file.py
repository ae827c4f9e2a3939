"""Keeps a controller's state in a file, across restarts of its process."""

import itertools
import logging
import os
import threading
from contextlib import ExitStack

from carq_rt.controller._controller import Controller
from carq_rt.errors import InputError
from carq_rt.files.disk import atomic_write
from carq_rt.testbed.wire.drops import RareLog, log

SAVE_EVERY_S = 2.0
# Far more than any state, so that a wrong path to a large file is not read whole.
_MAX_STATE_BYTES = 1 << 20


def keep_state(stack: ExitStack, controller: Controller, path: str) -> None:
    """Load `path` if it exists. Then save to it now, at intervals, and when `stack` closes."""
    if os.path.exists(path):
        _load(controller, path)
    _save(controller, path)
    ended = threading.Event()
    saver = threading.Thread(target=_save_until, args=(controller, path, ended), daemon=True)
    saver.start()
    stack.callback(saver.join)
    stack.callback(ended.set)


def _load(controller: Controller, path: str) -> None:
    if not os.path.isfile(path):
        raise InputError(f"{path} is not a regular file, so it cannot keep a state")
    try:
        with open(path, "rb") as file:
            controller.load_state(file.read(_MAX_STATE_BYTES))
        log.info("going on from the state in %s", path)
    except (InputError, OSError) as error:
        new_name = _set_aside(path)
        log.warning("%s: %s; starting fresh, and keeping it as %s", path, error, new_name)


def _set_aside(path: str) -> str:
    names = (f"{path}.unusable{number or ''}" for number in itertools.count())
    aside = next(name for name in names if not os.path.lexists(name))
    try:
        os.rename(path, aside)
    except OSError as error:
        raise InputError(f"{path} is unusable, and cannot be moved: {error.strerror}") from None
    return aside


def _save(controller: Controller, path: str) -> None:
    with atomic_write(path) as file:
        file.write(controller.save_state())


def _save_until(controller: Controller, path: str, ended: threading.Event) -> None:
    """A full disk must not stop the link, so a failure is only logged."""
    log_rarely, last = RareLog(), False
    while not last:
        last = ended.wait(SAVE_EVERY_S)
        try:
            _save(controller, path)
        except InputError as error:
            form = "the state is not saved at the end: %s" if last else "the state is not saved: %s"
            log_rarely(form, error, level=logging.ERROR)
