"""The process in which one of the DAGs' tasks runs under `BOPE_PYTHON`."""

import os
import threading
from collections.abc import Callable
from typing import Any

from bope_batch.airflow_bridge import serve
from bope_batch.orphans import end_with


def _find_task(name: str) -> Callable[..., Any]:
    # Imported only once `serve` has taken standard output, on which a library may print.
    from bope_batch.pipeline import airflow_tasks

    return getattr(airflow_tasks, name)


if __name__ == "__main__":
    threading.Thread(target=end_with, args=(os.getppid(),), daemon=True).start()
    serve(_find_task)
