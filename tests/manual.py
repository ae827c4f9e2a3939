"""Reading the code blocks of the README and of the manual's pages."""

import re
from typing import NamedTuple

from helpers import ROOT

# Commands that fetch, build or install. The tests do that in their own way.
_SET_UP = re.compile(
    r"(make|git|cd|source|\.|sudo|apt(-get)?|pip[3x]?|uv|python[\d.]* -m (pip|venv))\s"
)


class Code(NamedTuple):
    """A page's `sh` blocks, with their set-up lines apart, and its `python` blocks."""

    set_up: list[str]
    script: str
    program: str


def blocks(page):
    """The language and the text of each fenced block."""
    pattern = r"^```(\w*) *\n(.*?)^```"
    return re.findall(pattern, (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def code_blocks(page, language):
    return [code for marked, code in blocks(page) if marked == language]


def code_of(page):
    """Run `script` and then `program`, in one folder. A `text` block is output, and is not run."""
    unknown = {language for language, _ in blocks(page)} - {"sh", "python", "text"}
    assert not unknown, f"{page}: no test runs a block marked {unknown}"
    # The tests put their own environment on the PATH.
    shell = re.sub(r"(\./)?\.venv/bin/", "", "".join(code_blocks(page, "sh")))
    set_up, script = [], []
    for line in shell.replace("\\\n", " ").splitlines():
        (set_up if _SET_UP.match(line.lstrip()) else script).append(line)
    return Code(set_up, "\n".join(script), "".join(code_blocks(page, "python")))
