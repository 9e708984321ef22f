"""Which releases of Airflow can share an environment with the job."""

import importlib.metadata
import re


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
