"""Runs the manual's examples. `python -m tools.examples [PAGE...]` rewrites their stale output.

A page's `console` blocks run in order, in a fresh copy of the folder that `bope demo --quick`
leaves. Under each command stands its standard output, or its standard error if it has no other. A
last line of `...` keeps only the paragraphs shown. A page's `pycon` blocks are one doctest.
"""

import contextlib
import doctest
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from unittest import mock

import time_machine

from bope_batch.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
CUT = "...\n"
# The demo ends today and has a weekly rhythm, so its figures depend on the day.
NOW = datetime(2026, 12, 23, 12, tzinfo=UTC)

_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?")
_DECIMAL = re.compile(r"([-+]?\d+\.\d+)")
# Another processor may round differently: by the last digit shown, or by the solvers' own gap.
_RELATIVE_SLACK = 1e-3


@dataclass(frozen=True)
class Stale:
    """Output that a page shows from the offset `start`, and what is printed instead."""

    start: int
    shown: str
    printed: str


def blocks(text: str, language: str) -> list[re.Match[str]]:
    return list(re.finditer(rf"^```{language}\n(.*?)^```", text, re.S | re.M))


def agree(shown: str, printed: str) -> bool:
    """Whether two outputs are the same but for dates, layout and rounding."""
    ours, theirs = (
        _DECIMAL.split(" ".join(re.sub("─+", "─", _MOMENT.sub("DATE", text)).split()))
        for text in (shown, printed)
    )
    return ours[::2] == theirs[::2] and all(map(_close, ours[1::2], theirs[1::2]))


def _close(shown: str, printed: str) -> bool:
    digits = len(shown.partition(".")[2])
    slack = max(1.5 * 10**-digits, _RELATIVE_SLACK * abs(float(shown)))
    return abs(float(shown) - float(printed)) <= slack


def run(command: str) -> str:
    """What a `bope` command prints on a plain terminal of 80 columns. It must succeed."""
    program, *arguments = shlex.split(command.replace("\\\n", ""), comments=True)
    if program != "bope":
        raise ValueError(f"A console block runs only bope. Put {command!r} in an sh block.")
    out, errors = io.StringIO(), io.StringIO()
    with (
        time_machine.travel(NOW),
        mock.patch.dict(os.environ, COLUMNS="80", TTY_COMPATIBLE="0"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(errors),
    ):
        try:
            main(arguments)
        except SystemExit as ended:
            if ended.code:
                raise RuntimeError(f"{command} failed:\n{errors.getvalue()}") from None
    printed = (out.getvalue() or errors.getvalue()).replace(str(Path.cwd()), "bope-demo")
    return "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())


def make_demo(folder: Path) -> Path:
    """The quick demo, with the manual's files where a clone has them."""
    run(f"bope demo --quick --dir {shlex.quote(str(folder))}")
    (folder / "docs").mkdir()
    for file in [*ROOT.glob("docs/*.csv"), *ROOT.glob("docs/*.toml")]:
        shutil.copy(file, folder / "docs")
    return folder


def stale_commands(text: str, demo: Path) -> Iterator[Stale]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(demo, Path(scratch) / "bope-demo")
        for block in blocks(text, "console"):
            for example in _COMMAND.finditer(text, *block.span(1)):
                with contextlib.chdir(folder):
                    shown, printed = example[2], run(example[1])
                if shown.endswith(f"\n{CUT}"):
                    paragraphs = printed.rstrip("\n").split("\n\n")
                    printed = "\n\n".join(paragraphs[: shown.count("\n\n") + 1]) + f"\n{CUT}"
                if not agree(shown, printed):
                    yield Stale(example.start(2), shown, printed)


class _Recorder(doctest.DocTestRunner):
    def __init__(self) -> None:
        super().__init__(verbose=False)
        self.differences: list[tuple[doctest.Example, str]] = []

    def report_failure(
        self, out: Callable[[str], object], test: doctest.DocTest, example: Any, got: str
    ) -> None:
        self.differences.append((example, got))

    def report_unexpected_exception(
        self, out: Callable[[str], object], test: doctest.DocTest, example: Any, exc_info: Any
    ) -> None:
        raise exc_info[1]


def stale_python(text: str) -> Iterator[Stale]:
    names: dict[str, Any] = {}
    for block in blocks(text, "pycon"):
        test = doctest.DocTestParser().get_doctest(block[1], names, "the manual", None, 0)
        recorder = _Recorder()
        recorder.run(test, clear_globs=False)
        names, lines = test.globs, block[1].splitlines(keepends=True)
        for example, got in recorder.differences:
            printed = re.sub(r"^\n", "<BLANKLINE>\n", got, flags=re.M)
            if not agree(example.want, printed):
                above = lines[: example.lineno + example.source.count("\n")]
                yield Stale(block.start(1) + len("".join(above)), example.want, printed)


def rewritten(text: str, stale: list[Stale]) -> str:
    for each in sorted(stale, key=lambda each: -each.start):
        text = text[: each.start] + each.printed + text[each.start + len(each.shown) :]
    return text


def rewrite(pages: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        demo = Path(scratch) / "demo"
        for page in pages:
            text = page.read_text("utf-8")
            stale = list(stale_python(text))
            if blocks(text, "console"):
                stale += stale_commands(text, demo if demo.exists() else make_demo(demo))
            if stale:
                page.write_text(rewritten(text, stale), "utf-8")
                print(f"Rewrote {len(stale)} in {page}. Check the text around them.")


if __name__ == "__main__":
    rewrite([Path(name) for name in sys.argv[1:]] or PAGES)
