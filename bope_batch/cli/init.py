"""`bope init`: draft a configuration from the user's tables."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from bope_batch.cli.shell import DEFAULT_CONFIG, ConfigOption, say
from bope_batch.errors import InputError

PASSWORD_VARIABLE = "BOPE_SOURCE_PASSWORD"
# After the user's name, which may hold an @, or in an option; unless it is a variable already.
_PASSWORD = re.compile(
    r"(?<=://)([^:/]*:)(?!\$\{\w+\}@)[^@]+(?=@)"
    r"|([?&]\w*(?:password|passwd|pwd|secret|token|odbc_connect)=)(?!\$\{)[^&]+",
    re.IGNORECASE,
)

TEMPLATE = """\
[warehouse]
url = "sqlite:///bope.db"  # where results go; this may be the source database too

[source]
url = {url}
window_days = 28  # days of quotes that each night evaluates
attribution_days = 3  # days that a purchase may take to follow its quote
timezone = "UTC"  # where a night begins, and the zone of timestamps that have none

{tables}
[snapshots]
store = "snapshots"  # a folder, or s3://bucket/prefix
keep_days = 90
"""


def init(
    url: Annotated[
        str | None,
        typer.Option(help="Where the quotes are: postgresql://user@host/sales, or a SQLite file."),
    ] = None,
    schema: Annotated[
        str | None, typer.Option(help="The schema of the tables, or catalog.schema.")
    ] = None,
    quotes: Annotated[str | None, typer.Option(help="The table of quotes.")] = None,
    purchases: Annotated[str | None, typer.Option(help="The table of purchases.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Look at your tables and draft a configuration."""
    from bope_batch.quotes.database.infer_config import draft_tables, toml_string
    from bope_batch.reporting.formatting import one_line
    from bope_batch.warehouse.connections import connect

    if config.exists():
        raise InputError(f"{config} exists already. Move it, or name another file with --config.")
    url = _given(url)
    draft = draft_tables(connect(url), schema=schema, quotes=quotes, purchases=purchases)
    stored_url = _storable(url, config.resolve().parent)
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        with config.open("x", encoding="utf-8") as file:
            file.write(TEMPLATE.format(url=toml_string(stored_url), tables=draft.toml))
    except OSError as error:
        raise InputError(f"{config} cannot be written: {error.strerror}.") from None
    say(f"Wrote {config}. Its columns are guesses, so read it, then run `bope check`.")
    if PASSWORD_VARIABLE in stored_url:
        say(f"The password is not in the file. Set it in the variable {PASSWORD_VARIABLE}.")
    if draft.refunds:
        say(
            f"Some purchases look refunded or cancelled: {one_line(draft.refunds)}. The draft's "
            "query leaves them out."
        )
    if draft.unknown:
        say(f'No column was found for {", ".join(draft.unknown)}. Replace each "?" in the file.')


def _given(url: str | None) -> str:
    if url is None and not sys.stdin.isatty():
        raise InputError("Name the database that holds the quotes, as in --url sqlite:///sales.db.")
    text: str = url or typer.prompt("Database url", err=True)
    return f"sqlite:///{text}" if "://" not in text and Path(text).is_file() else text


def _storable(url: str, folder: Path) -> str:
    """The url without its password, and with a SQLite path as seen from the file's folder."""
    import sqlalchemy as sa

    if url.startswith(("${", "airflow://")):
        return url
    if url.startswith("sqlite") and "${" not in url and "?" not in url:
        path = Path(str(sa.make_url(url).database)).resolve()
        return f"sqlite:///{path.relative_to(folder) if path.is_relative_to(folder) else path}"
    return _PASSWORD.sub(rf"\1\2${{{PASSWORD_VARIABLE}}}", url)
