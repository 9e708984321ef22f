"""The flags that write a policy out for an engineer, on a file of quotes or from the registry."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bope_batch.cli.file_options import option
from bope_batch.cli.shell import say
from bope_batch.errors import InputError

if TYPE_CHECKING:
    from bope_batch.pipeline.hand_off import Format, HandOff

_SUFFIXES: "dict[str, Format]" = {".sql": "sql", ".csv": "csv", ".json": "json"}


@dataclass(frozen=True)
class Exporting:
    format: Annotated[
        Literal["sql", "csv", "json"] | None,
        typer.Option(help="The rule as SQL, each quote's price, or a rate table."),
    ] = None
    output: Annotated[
        Path | None, option("FILE", "Write the rule there. Its ending may give the format.")
    ] = None
    dialect: Annotated[
        str | None, option("NAME", "Of the SQL: postgresql, mysql, sqlite, duckdb and more.")
    ] = None

    def checked(self, *, may_print: bool = False) -> "HandOff | None":
        """None if nothing is to be written."""
        if self == Exporting() and not may_print:
            return None
        from bope_batch.pipeline.hand_off import HandOff
        from bope_batch.policies.sql import known_dialect

        if self.output is None and not may_print:
            raise InputError("Name the file to write the rule to with --output.")
        if not (kind := self.format or _SUFFIXES.get(Path(self.output or "").suffix.lower())):
            raise InputError("Say what to write with --format sql, csv or json.")
        if self.dialect is not None and kind != "sql":
            raise InputError("--dialect goes with --format sql.")
        return HandOff(kind, None if self.dialect is None else known_dialect(self.dialect))

    def write(self, content: bytes) -> None:
        from bope_batch.reporting.export import save

        if self.output is None:
            typer.echo(content.decode("utf-8-sig"), nl=False)
        else:
            save(self.output, content)
            say(f"Wrote {self.output}.")
