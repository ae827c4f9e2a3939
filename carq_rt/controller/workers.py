"""The threads that share one call of a bank."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Lock


class Workers:
    """Up to `count` threads beside the caller's. They start on demand, and end with this object."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._make_pool()

    def _make_pool(self) -> None:
        self._pool = ThreadPoolExecutor(self._count, thread_name_prefix="carq-bank")
        self._process = os.getpid()

    def run(self, work: Callable[[int], None], parts: int) -> None:
        """Call `work` once for each part, counting from 0, and return when all are done.

        The caller does any part that no thread has begun, so it never waits for one to wake.
        """
        if self._process != os.getpid():
            # A forked process has none of its parent's threads.
            self._make_pool()
        locks = [Lock() for _ in range(parts)]
        begun = [False] * parts

        def finish(part: int) -> None:
            with locks[part]:
                if not begun[part]:
                    begun[part] = True
                    work(part)

        try:
            # The pool refuses work once the main thread has ended, or if no thread can start.
            with suppress(RuntimeError):
                for part in range(1, parts):
                    self._pool.submit(finish, part)
            for part in range(parts):
                finish(part)
        except BaseException:
            # After Ctrl-C too, no thread may still be at work when the caller goes on.
            for part in range(parts):
                finish(part)
            raise
