"""Observes each command's flags and arguments, and the keys of the JSON that it prints."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

ROLES = ("source", "relay", "destination")
COMMAND = [sys.executable, "-m", "carq_rt"]
# Runs `python -m carq_rt` for each argument in one process, because starting Python is slow.
IN_TURN = """
import contextlib, io, json, runpy, sys
printed = {}
for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    with contextlib.redirect_stdout(io.StringIO()) as text:
        try:
            runpy.run_module("carq_rt", run_name="__main__")
        except SystemExit as end:
            assert not end.code, line
    printed[line] = text.getvalue()
print(json.dumps(printed))
"""
WITH_JSON = [
    "plan",
    "plan --scheme paper",
    "simulate --plan plan.json --slots 1000",
    "run --plan plan.json --slots 50 --send walk.csv",
    "replay walk.csv --plan plan.json",
    "compare --scheme direct --snr-db 10 --slots 1000",
    "compare --paper table1",
    "bench --plan plan.json --samples 100",
    "modes list",
    "modes show hiperlan2",
    "modes fit measurements.csv",
    "trace info walk.csv --rd walk.csv --sr walk.csv",
]


def outputs(lines, folder):
    command = [sys.executable, "-c", IN_TURN, *lines]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def flags(help_text):
    """Whether each flag takes a value, the positional arguments, and which of both are required."""
    found = {"required": []}
    arguments = re.search(r"\[OPTIONS\](.*)", help_text)[1].split()
    for position, word in enumerate(arguments, start=1):
        found[f"argument {position}"] = "value"
        found["required"] += [f"argument {position}"] * (not word.startswith("["))
    for entry in re.split(r"\n  (?=-)", help_text.partition("\nOptions:")[2])[1:]:
        words = re.split(r"  |\n", entry)[0].replace(",", "").replace(" / ", " ").split()
        names = [word for word in words if word.startswith("-")]
        found |= dict.fromkeys(names, "switch" if names == words else "value")
        found["required"] += names * ("required]" in entry)
    return found


def observe_flags(plans, scratch):
    found, commands = {}, [""]
    while commands:
        pages = outputs([f"{command} --help" for command in commands], scratch).values()
        subcommands = []
        for command, page in zip(commands, pages, strict=True):
            found[f"carq-rt{command}"] = flags(page)
            listed = re.findall(r"^  (\w+)", page.partition("\nCommands:")[2], re.MULTILINE)
            subcommands += [f"{command} {name}" for name in listed]
        commands = subcommands
    return found


def key_paths(value, path=""):
    """The path of every key, as in ``.rows[].scheme``."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from key_paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from key_paths(inner, f"{path}[]")


def statuses(folder):
    """What a monitor hears from a running testbed, and what each part prints when it is stopped."""
    parts = "".join(f'[{role}]\nstatus = "ipc://{folder}/{role}"\n' for role in ROLES)
    radio = f'[radio]\naddress = "ipc://{folder}/air"\nstatus = "ipc://{folder}/radio"\n'
    (folder / "link.toml").write_text(parts + radio)
    lines = {f"node {role}": f"node {role} --plan plan.json" for role in ROLES}
    lines["radio"] = "radio --plan plan.json --slot-ms 20 --slots 6000"
    with ExitStack() as stack:

        def start(line):
            words = [*COMMAND, *line.split(), "--endpoints", "link.toml", "--json"]
            process = subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        running, heard = {name: start(line) for name, line in lines.items()}, {}
        while len(heard) < len(running) or not heard["radio"]["latency_us"]:
            assert all(process.poll() is None for process in running.values())
            heard = json.loads(start("monitor").communicate(timeout=60)[0] or "{}")
        for process in running.values():
            process.terminate()
        ended = {
            name: json.loads(part.communicate(timeout=60)[0]) for name, part in running.items()
        }
    return {"monitor": heard, **ended}


def observe_json_keys(plans, scratch):
    shutil.copy(plans / "paper-textbook.json", scratch / "plan.json")
    shutil.copy(Path(__file__).parents[1] / "formats" / "measurements.csv", scratch)
    (scratch / "walk.csv").write_text("snr_db\n" + "12\n15\n9\n21\n" * 50)
    printed = outputs([f"{line} --json" for line in WITH_JSON], scratch)
    documents = {line: json.loads(text) for line, text in printed.items()} | statuses(scratch)
    return {line: dict.fromkeys(key_paths(data), True) for line, data in documents.items()}
