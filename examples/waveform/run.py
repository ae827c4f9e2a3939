"""Run a plan on the waveform radio, with three `carq-rt node` processes that it starts itself."""

from __future__ import annotations

import argparse
import json
import shutil
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from air import Air
from modem import Modem
from nodes import Nodes
from radio import Radio
from setting import Setting, read_setting

_MAX_SLOTS = 10_000_000
_ROWS = {
    "goodput": ("goodput, bit/symbol", ".3f"),
    "plr": ("packet loss rate", ".2e"),
    "mean_power": ("mean power", ".3f"),
}


def run(command: str, plan: Path, setting: Setting, slots: int, seed: int) -> dict[str, float]:
    def progress(slot: int) -> None:
        if slot % 100 == 0 and sys.stderr.isatty():
            print(f"slot {slot:,} of {slots:,}", end="\r", file=sys.stderr)

    with ExitStack() as stack:
        modem = stack.enter_context(Modem(seed))
        nodes = Nodes(stack, command, plan)
        radio = stack.enter_context(closing(Radio(nodes.address, nodes.check)))
        air = Air(modem, setting, slots, seed)
        return air.figures(*radio.run(air, slots, progress))


def show(result: dict[str, float], setting: Setting) -> None:
    print(f"{setting.scheme:<24}{'measured':>10}{'predicted':>11}")
    for key, (label, form) in _ROWS.items():
        print(f"{label:<24}{result[key]:>10{form}}{setting.predicted[key]:>11{form}}")
    counts = (f"{result[key]:,} {key}" for key in ("offered", "delivered", "lost", "pending"))
    print(f"Packets in {result['slots']:,} slots: {', '.join(counts)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--plan", metavar="FILE", type=Path, required=True, help="from `carq-rt plan -o FILE`")
    add("--slots", type=int, default=2000, help="how many source frames (%(default)s)")
    add("--seed", type=int, default=0, help="for the fading and the noise (%(default)s)")
    add("--carq-rt", metavar="PATH", default="carq-rt", help="the command, if not on the PATH")
    add("--json", action="store_true", help="print one JSON object and nothing else")
    options = parser.parse_args()
    if not 1 <= options.slots <= _MAX_SLOTS:
        parser.error(f"--slots must be from 1 to {_MAX_SLOTS:,}")
    if not (command := shutil.which(options.carq_rt)):
        parser.error(f"cannot find {options.carq_rt}; activate its environment, or give --carq-rt")
    # SystemExit closes the stack in `run`, which stops the nodes.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        setting = read_setting(options.plan)
        result = run(command, options.plan, setting, options.slots, options.seed)
    except (OSError, ValueError) as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")
    if options.json:
        print(json.dumps({**result, "predicted": setting.predicted}))
    else:
        show(result, setting)


if __name__ == "__main__":
    main()
