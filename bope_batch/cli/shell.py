"""What every command shares: the `--config` option, and where messages go."""

import contextlib
import logging
import tempfile
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bope_batch.errors import InputError
from bope_batch.redaction import scrub

if TYPE_CHECKING:
    from bope_batch.results.evaluation import ModelWarning

DEFAULT_CONFIG = Path("bope.toml")

ConfigOption = Annotated[
    Path,
    typer.Option("--config", envvar="BOPE_CONFIG", metavar="FILE", help="The settings file."),
]


def say(message: str) -> None:
    """Progress or a warning: plain text on standard error, which leaves `--json` output clean."""
    typer.echo(scrub(message), err=True)


def warn(warnings: Iterable["ModelWarning"]) -> None:
    """Show warnings that no row of results carries."""
    from bope_batch.reporting.formatting import one_line

    for warning in warnings:
        say(f"Warning: {one_line(warning.message)}")


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    """Show on standard error what the package logs."""
    log, handler = logging.getLogger("bope_batch"), logging.StreamHandler()
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


def prepare_out(folder: Path) -> None:
    """A folder that cannot be written must show now, not after an hour of measuring."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Change --out.") from None


def parse_date(text: str, option: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option} is {text!r}; give a date such as 2026-03-31.") from None
