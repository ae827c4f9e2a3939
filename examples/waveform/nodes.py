"""Starting the three `carq-rt node` processes, and leaving none behind."""

from __future__ import annotations

import json
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from wire import ROLES

# The path of a Unix socket has room for about 100 bytes.
_LONGEST_FOLDER = 60


class Nodes:
    """They look for their radio at `address`. They are stopped when `stack` closes."""

    def __init__(self, stack: ExitStack, command: str, plan: Path) -> None:
        parent = None if len(tempfile.gettempdir()) <= _LONGEST_FOLDER else "/tmp"
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory("", "modem-", parent)))
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        stack.callback(self._end)
        # Private addresses let several runs share a machine.
        self.address = f"ipc://{self._folder}/radio"
        lines = [f"radio.address = {_quoted(self.address)}"]
        lines += [f"{role}.status = {_quoted(f'{self.address}-{role}')}" for role in ROLES]
        endpoints = self._folder / "endpoints.toml"
        endpoints.write_text("\n".join(lines), encoding="utf-8")
        for role in ROLES:
            with self._log(role).open("wb") as log:
                self._children[role] = subprocess.Popen(
                    [command, "node", role, f"--plan={plan}", f"--endpoints={endpoints}"],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    # Ctrl-C reaches only us, and we then stop them cleanly.
                    start_new_session=True,
                )

    def check(self) -> None:
        """If a node has failed, raise an error that holds its log."""
        for role, child in self._children.items():
            if child.poll():
                said = self._log(role).read_text(errors="replace").strip()
                raise ChildProcessError(f"the {role} ended with status {child.returncode}: {said}")

    def _log(self, role: str) -> Path:
        return self._folder / f"{role}.log"

    def _end(self) -> None:
        for child in self._children.values():
            child.terminate()
        for child in self._children.values():
            try:
                child.wait(5)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
