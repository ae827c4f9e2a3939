"""``carq-rt monitor``."""

import math
import time
from contextlib import nullcontext

from carq_rt.cli.option_groups import setting
from carq_rt.cli.output import JsonFlag, out, print_json
from carq_rt.cli.testbed.options import HostOptions, on_termination
from carq_rt.errors import InputError, require_number

_REFRESH_S = 0.25
_SNAPSHOT_S = 1.0


def command(
    *,
    seconds: float | None = setting("S", "Stop after this long. Default: on Ctrl-C."),
    as_json: JsonFlag = False,
    host: HostOptions,
) -> None:
    """Watch running nodes and their radio.

    With --json, or without a terminal, it listens for a second and prints what it heard.
    """
    from rich.live import Live

    from carq_rt.cli.testbed.monitor_view import View
    from carq_rt.testbed.wire.endpoints import load_endpoints
    from carq_rt.testbed.wire.sockets import Sockets
    from carq_rt.testbed.wire.status import Watcher

    live = out.is_terminal and not as_json
    span = math.inf if live else _SNAPSHOT_S
    if seconds is not None:
        span = require_number("seconds", seconds, 0.1, 1e9)
    addresses = load_endpoints(host.endpoints)
    interrupted: list[int] = []
    on_termination(interrupted.append)
    with (
        Sockets(addresses, None, host.key, host.insecure) as sockets,
        Live(console=out, auto_refresh=False) if live else nullcontext() as screen,
    ):
        watcher, end = Watcher(sockets), time.monotonic() + span
        view = View(watcher)
        while not interrupted and (left := end - time.monotonic()) > 0:
            for status in watcher.watch(min(left, _REFRESH_S)):
                view.add(status)
            if screen:
                screen.update(view.render(), refresh=True)
    if not (watcher.latest or interrupted):
        raise InputError(
            f"no part answered, such as a source at {addresses.status_address('source')}; "
            "start them, and give the monitor the same --endpoints"
        )
    if as_json:
        print_json(watcher.latest)
    elif not live:
        out.print(view.render())
