"""`bope dags`: the Airflow DAG files that ship with the package."""

from pathlib import Path
from typing import Annotated

import typer

from bope_batch.cli.shell import say
from bope_batch.resources import shipped_folder


def dags(
    output: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Copy the files into this folder.")
    ] = None,
) -> None:
    """Print the folder of the Airflow DAG files, or copy them."""
    from bope_batch.pipeline.airflow_version import too_old_airflow

    if old := too_old_airflow():
        say(f"Warning: {old}")
    if output is None:
        typer.echo(shipped_folder("dags"))
        return
    output.mkdir(parents=True, exist_ok=True)
    for file in sorted(shipped_folder("dags").glob("*.py")):
        (output / file.name).write_bytes(file.read_bytes())
        say(f"Wrote {output / file.name}")
