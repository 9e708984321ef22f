"""Running a task in another environment than Airflow's, which `BOPE_PYTHON` names.

Both ends of the protocol are here, and none of the tasks. The two exchange lines of JSON over
pipes: the task and its result, its log, and each connection that it asks for. No secret is in an
argument or a file.

DAG files, those of earlier releases too, run this module to learn its path, load it by that path
and call `Remote(python)`. So it imports only the standard library and, on Airflow's side, Airflow.
"""

import contextlib
import copy
import functools
import json
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from datetime import datetime
from types import SimpleNamespace
from typing import IO, Any

CONNECTION_FIELDS = ("conn_type", "login", "password", "host", "port", "schema")
# Time for a stopped task to note that on its run, before it is killed.
_STOP_SECONDS = 10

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
        self._command = [python, "-P", "-m", "bope_batch.pipeline.airflow_worker"]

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


def serve(find_task: Callable[[str], Callable[..., Any]]) -> None:
    """Run the one task that standard input names, which `find_task` gives by that name."""
    global _to_airflow
    # Whatever a policy's own code prints must not be taken for a message.
    _to_airflow = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.getLogger().addHandler(_LogToAirflow())
    log.setLevel(logging.INFO)
    request = json.loads(sys.stdin.readline(), object_hook=_read_dag_run)
    task = find_task(request["task"])
    try:
        reply = {"result": task(*request["arguments"])}
    except Exception as error:
        reply = {"error": str(error), "is_final": isinstance(error, FinalFailure)}
    except KeyboardInterrupt:
        return
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _send(_to_airflow, reply)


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
    import airflow.sdk.exceptions

    if error := getattr(airflow.sdk.exceptions, name, None):
        return error
    import airflow.exceptions

    return getattr(airflow.exceptions, name)


if __name__ == "__main__":
    print(__file__)
