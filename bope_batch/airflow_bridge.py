"""Running a task in another environment than Airflow's, which `BOPE_PYTHON` names.

Both ends are here. The DAG files load this file by its path, so it imports only the standard
library and, on Airflow's side, Airflow. The two exchange lines of JSON over pipes: the task and
its result, its log, and each connection that it asks for. No secret is in an argument or a file.
"""

import contextlib
import copy
import functools
import importlib
import importlib.metadata
import json
import logging
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from datetime import datetime
from types import SimpleNamespace
from typing import IO, Any

CONNECTION_FIELDS = ("conn_type", "login", "password", "host", "port", "schema")
# Time for a stopped task to note that on its run, before it is killed.
_STOP_SECONDS = 10
_PARENT_CHECK_SECONDS = 0.5

log = logging.getLogger("bope_batch")
# On the task's side: where it writes to Airflow's.
_to_airflow: IO[str] | None = None
_writing = threading.Lock()


class FinalFailure(Exception):
    """A task's failure that another try cannot mend."""


def final_failure(message: str) -> Exception:
    """The error that fails a task without a retry, on either side."""
    return (FinalFailure if is_serving() else _airflow_error("AirflowFailException"))(message)


def is_serving() -> bool:
    """Whether this process runs a task for an Airflow in another environment."""
    return _to_airflow is not None


def too_old_airflow() -> str | None:
    """A warning if this environment has an Airflow that cannot share it."""
    try:
        installed = importlib.metadata.version("apache-airflow-core")
    except importlib.metadata.PackageNotFoundError:
        return None
    if tuple(map(int, re.findall(r"\d+", installed)[:3])) >= (3, 3, 1):
        return None
    return (
        f"Airflow {installed} shares this environment. It cannot pass pandas 3's DataFrames "
        "between tasks, which breaks other DAGs. Upgrade it to 3.3.1, or give bope-batch an "
        "environment of its own and set BOPE_PYTHON."
    )


def is_on(extra: object) -> bool:
    """Whether an extra is set. A connection written as a URI holds false as text."""
    return bool(extra) and str(extra).lower() not in ("false", "0", "no", "off")


def connection(name: str) -> dict[str, Any] | None:
    """A connection's fields and its `extra`, or else its `error`. None if there is no such one."""
    if _to_airflow is not None:
        _send(_to_airflow, {"connection": name})
        return json.loads(sys.stdin.readline())
    from airflow.sdk import Connection

    try:
        found = Connection.get(name)
    except _airflow_error("AirflowNotFoundException"):
        return None
    fields = {field: getattr(found, field) for field in CONNECTION_FIELDS}
    fields["extra"] = found.extra_dejson
    if is_on(found.extra_dejson.get("iam")):
        try:
            # PostgreSQL's hook gives a login too, which Redshift prefixes.
            *login, fields["password"], fields["port"] = found.get_hook().get_iam_token(
                copy.copy(found)
            )
        except Exception as error:
            return {
                "error": f"The Airflow connection {name!r} has the extra `iam`, but Airflow gave "
                f"no token: {error} Install the providers of the database and of its cloud in "
                "Airflow's environment and check their credentials, or use a password."
            }
        fields["login"] = login[0] if login else found.login
    return fields


class Remote:
    """Stands for `pipeline.airflow_tasks`, and runs each of its functions under another Python."""

    def __init__(self, python: str) -> None:
        self._command = [python, "-P", "-c", "import bope_batch.airflow_bridge as b; b.serve()"]

    def __getattr__(self, task: str) -> Callable[..., Any]:
        return functools.partial(self._call, task)

    def _call(self, task: str, *arguments: Any) -> Any:
        pipe = subprocess.PIPE
        with subprocess.Popen(self._command, stdin=pipe, stdout=pipe, text=True) as process:
            assert process.stdin and process.stdout
            try:
                _send(process.stdin, {"task": task, "arguments": arguments})
                for message in map(json.loads, process.stdout):
                    if "log" in message:
                        log.log(message["level"], "%s", message["log"])
                    elif "connection" in message:
                        _send(process.stdin, connection(message["connection"]))
                    elif "error" in message:
                        fail = final_failure if message["is_final"] else RuntimeError
                        raise fail(message["error"])
                    else:
                        return message["result"]
            finally:
                _stop(process)
        raise RuntimeError(
            f"The task's process ended with status {process.returncode} and no result. "
            "If nothing above says why, it was killed, most often for want of memory."
        )


def serve() -> None:
    """Run the one task that standard input names."""
    global _to_airflow
    # Whatever a policy's own code prints must not be taken for a message.
    _to_airflow = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=end_with, args=(os.getppid(),), daemon=True).start()
    logging.getLogger().addHandler(_LogToAirflow())
    log.setLevel(logging.INFO)
    request = json.loads(sys.stdin.readline(), object_hook=_read_dag_run)
    task = getattr(importlib.import_module("bope_batch.pipeline.airflow_tasks"), request["task"])
    try:
        reply = {"result": task(*request["arguments"])}
    except Exception as error:
        reply = {"error": str(error), "is_final": isinstance(error, FinalFailure)}
    except KeyboardInterrupt:
        return
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _send(_to_airflow, reply)


def end_with(parent: int) -> None:
    """End this process when its parent ends, or it would hold gigabytes while its rerun starts."""
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK_SECONDS)
    os._exit(1)


class _LogToAirflow(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        assert _to_airflow is not None
        _send(_to_airflow, {"level": record.levelno, "log": self.format(record)})


def _send(pipe: IO[str], message: object) -> None:
    with _writing:
        print(json.dumps(message, default=_write_dag_run), file=pipe, flush=True)


def _write_dag_run(value: Any) -> Any:
    if not hasattr(value, "run_after"):
        # The run's parameters, or a mapped task's argument, in one of Airflow's own mappings.
        return dict(value)
    times = {name: getattr(value, name) for name in ("logical_date", "run_after")}
    return {
        "dag_run": {"run_id": value.run_id, "run_type": value.run_type},
        "times": {name: moment and moment.isoformat() for name, moment in times.items()},
    }


def _read_dag_run(value: dict[str, Any]) -> Any:
    if value.keys() != {"dag_run", "times"}:
        return value
    times = {name: text and datetime.fromisoformat(text) for name, text in value["times"].items()}
    return SimpleNamespace(**value["dag_run"], **times)


def _stop(process: "subprocess.Popen[str]") -> None:
    process.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(_STOP_SECONDS)
    process.kill()


def _airflow_error(name: str) -> type[Exception]:
    """Airflow 3.2 moved its errors into the SDK."""
    error = getattr(importlib.import_module("airflow.sdk.exceptions"), name, None)
    return error or getattr(importlib.import_module("airflow.exceptions"), name)


if __name__ == "__main__":
    print(__file__)
