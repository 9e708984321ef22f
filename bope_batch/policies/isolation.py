"""Calling a policy's function in a process of its own, which can be stopped whatever it catches."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.orphans import end_with
from bope_batch.policies.functions import function_prices


def isolated_prices(name: str, *arguments: Any, **keywords: Any) -> NDArray[np.float64]:
    """`function_prices`, in a new process that ends with this call. It needs POSIX.

    The two processes share one file that has no name, for the call and then for its answer.
    """
    with tempfile.TemporaryFile() as file:
        pickle.dump(((name, *arguments), keywords), file, pickle.HIGHEST_PROTOCOL)
        start = file.tell()
        file.seek(0)
        serve = f"import {__name__} as module; module.serve({file.fileno()}, {os.getpid()})"
        process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                f"import sys; sys.path[:] = sys.argv[1:]; {serve}",
                *map(str, sys.path),
            ],
            stdin=subprocess.DEVNULL,
            pass_fds=[file.fileno()],
            start_new_session=True,
        )
        try:
            process.wait()
        except BaseException as stop:
            stop.add_note(f"The function {name!r} was running.")
            raise
        finally:
            # The group holds any process that the function started.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        os.lseek(file.fileno(), start, os.SEEK_SET)
        with open(file.fileno(), "rb", closefd=False) as written:
            answer = written.read()
    if process.returncode or not answer:
        raise InputError(
            f"The function {name!r} ended its process, with status {process.returncode}. If "
            "nothing above says why, it crashed or ran out of memory."
        )
    if isinstance(found := pickle.loads(answer), str):
        raise InputError(found)
    return found


def serve(descriptor: int, parent: int) -> None:
    """Read one call from the file, and add to it the prices or the reason why there are none."""
    threading.Thread(target=end_with, args=(parent,), daemon=True).start()
    del sys.argv[1:]
    with os.fdopen(descriptor, "r+b") as file:
        arguments, keywords = pickle.load(file)
        answer: NDArray[np.float64] | str
        try:
            answer = function_prices(*arguments, **keywords)
        except InputError as error:
            answer = str(error)
        file.seek(0, os.SEEK_END)
        pickle.dump(answer, file, pickle.HIGHEST_PROTOCOL)
    sys.stdout.flush()
    sys.stderr.flush()
    # A thread that the function left running would keep the process alive.
    os._exit(0)
