"""Time and memory of a program, measured in a fresh process."""

import contextlib
import json
import os
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import psutil

from bope_batch.errors import BopeError

BOPE = "from bope_batch.cli import main; main()"
_SAMPLE_SECONDS = 0.1


@dataclass(frozen=True)
class Measured:
    """One run of a program.

    Attributes:
        peak_bytes: The highest sum of the resident memory of the process and its workers.
        figures: The JSON object on the program's last line of output, if it printed one.
    """

    seconds: float
    cpu_seconds: float
    peak_bytes: int
    figures: dict[str, float]


def measure(
    program: str, *arguments: object, variables: Mapping[str, str] | None = None
) -> Measured:
    """Run Python source to its end, with these arguments and further environment variables."""
    # With -P, a checkout in the working directory cannot stand in for the release under test.
    command = [sys.executable, "-P", "-c", program, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        start, cpu_start, peak = time.perf_counter(), _cpu_of_children(), 0
        with out.open("wb") as stdout, err.open("wb") as stderr:
            environment = {**os.environ, **(variables or {})}
            process = psutil.Popen(command, stdout=stdout, stderr=stderr, env=environment)
        try:
            while process.poll() is None:
                peak = max(peak, _resident_bytes(process))
                with contextlib.suppress(psutil.TimeoutExpired):
                    process.wait(_SAMPLE_SECONDS)
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        seconds = time.perf_counter() - start
        if process.returncode:
            last_words = err.read_text(errors="replace").strip().rpartition("\n")[2]
            raise BopeError(
                f"The timed program ended with status {process.returncode}. {last_words}"
            )
        last_line = out.read_text(errors="replace").strip().rpartition("\n")[2]
    figures = json.loads(last_line) if last_line.startswith("{") else {}
    return Measured(seconds, _cpu_of_children() - cpu_start, peak, figures)


def _resident_bytes(process: psutil.Process) -> int:
    total = 0
    with contextlib.suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                total += member.memory_info().rss
    return total


def _cpu_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system
