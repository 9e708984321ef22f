"""The flags of every command that reads a file of quotes, each declared once."""

import csv
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_type_hints

import typer

from bope_batch.cli.shell import say
from bope_batch.errors import InputError
from bope_batch.quotes.roles import FILE_ROLES

if TYPE_CHECKING:
    from bope_batch.pipeline.config import EvaluationSettings
    from bope_batch.quotes.files.reader import QuoteFile
    from bope_batch.results.assumptions import Assumptions


def option(metavar: str, help_: str) -> Any:
    return typer.Option(metavar=metavar, help=help_)


def switch(flag: str, help_: str) -> Any:
    return typer.Option(flag, help=help_)


_NEEDED = ("price", "purchased")
FILE_HELP = "A CSV, TSV, Parquet, xlsx or Stata file of quotes."
File = Annotated[Path, typer.Argument(help=FILE_HELP)]


@dataclass(frozen=True)
class Reading:
    """What a file's columns mean. `columns` stands for one flag for each role."""

    columns: dict[str, str | None] = field(default_factory=dict)
    features: Annotated[
        str | None, option("A,B", "By default, all other columns but ids and dates.")
    ] = None
    randomized_by: Annotated[
        Literal["quote", "customer", "day"] | None,
        typer.Option(help="What drew lots. Without --arm: all price variation was random."),
    ] = None
    split: Annotated[
        str | None, option("ARM=SHARE,...", "The arms' planned shares, such as control=50,test=50.")
    ] = None
    attribution_days: Annotated[
        float | None,
        option("DAYS", "How long a purchase may take. The quotes of the last DAYS are left out."),
    ] = None
    repeat_quotes: Annotated[
        Literal["first", "all"] | None,
        typer.Option(help="Which of a customer's quotes to keep; by default the first."),
    ] = None
    count: Annotated[
        str | None, option("COL", "Each row's quotes; --purchased then counts sales.")
    ] = None
    leave_out_free: Annotated[
        bool, switch("--leave-out-free", "Leave out the rows whose price is 0, and count them.")
    ] = False
    sale: Annotated[list[str] | None, option("WORD", "The outcome that means a sale.")] = None
    still_open: Annotated[
        list[str] | None,
        typer.Option("--open", metavar="WORD", help="An outcome that means undecided."),
    ] = None
    categorical: Annotated[str, option("A,B", "Numbers that are really categories.")] = ""
    missing: Annotated[list[str] | None, option("WORD", "Your word for unknown.")] = None
    decimal: Annotated[Literal[".", ","] | None, option("MARK", "A point or a comma.")] = None
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="How to read 03/04/2026.")
    ] = None
    delimiter: Annotated[str | None, option("CHARACTER", "What separates cells.")] = None
    encoding: Annotated[str | None, option("NAME", "Such as cp1250.")] = None
    sheet: Annotated[str | None, option("NAME", "The workbook's sheet.")] = None

    def check(self) -> None:
        for name in _NEEDED:
            is_outcome = name == "purchased"
            if self.columns.get(name) is None and not (is_outcome and self.columns.get("units")):
                orders = (
                    " A list of orders alone will not do. For numbers sold, give --units COL."
                    * is_outcome
                )
                raise typer.BadParameter(
                    f"a file needs --{name} COL. {FILE_ROLES[name].help}{orders}"
                )

    def read(
        self, file: Path, memory_gb: float = math.inf, also: Sequence[str] = ()
    ) -> "QuoteFile":
        """Read the quotes, and say what was used. Warnings are left to go with the result.

        `also` are columns to add to any features that are listed.
        """
        from bope_batch.quotes.files.reader import read_quote_file
        from bope_batch.reporting.formatting import one_line

        self.check()
        lists: dict[str, Any] = {
            "features": None if self.features is None else [*names(self.features), *also],
            "categorical": names(self.categorical),
            "missing": self.missing or (),
        }
        lists |= self.columns
        flags = {name: value for name, value in vars(self).items() if name != "columns"}
        quotes = read_quote_file(file, memory_gb=memory_gb, **(flags | lists))
        for note in quotes.summary:
            say(one_line(note))
        return quotes


@dataclass(frozen=True)
class Assuming:
    """The safe model's assumptions."""

    price_sensitivity: Annotated[
        str | None, option("LEAST,MOST", "The % fall in the odds of buying per 1% price rise.")
    ] = None
    surprise: Annotated[
        float | None, option("FACTOR", "How far demand may stray from one sensitivity.")
    ] = None
    demand_may_rise: Annotated[
        bool, switch("--demand-may-rise", "Allow demand to rise with price.")
    ] = False
    stable_market: Annotated[
        bool, switch("--stable-market", "Count price differences over time as evidence.")
    ] = False
    hidden_sensitivity: Annotated[
        float | None, option("BIAS", "A hidden bias in price sensitivity to charge for.")
    ] = None

    def over(self, start: "Assumptions | None" = None) -> "Assumptions | None":
        """`start`, with what these flags change."""
        from bope_batch.results.assumptions import Assumptions

        given = changed(self)
        if self.price_sensitivity is not None:
            try:
                least, most = map(float, self.price_sensitivity.split(","))
            except ValueError:
                raise InputError(
                    f"--price-sensitivity is {self.price_sensitivity!r}; give two numbers, such as "
                    "0.5,4."
                ) from None
            given["price_sensitivity"] = (least, most)
        if given.pop("demand_may_rise", False):
            given["demand_falls_with_price"] = False
        return dataclasses.replace(start or Assumptions(), **given) if given else start


@dataclass(frozen=True)
class Judging:
    """The keys of [evaluation] that say how a policy is judged."""

    baseline: Annotated[
        str | None, option("EXPR", "What lifts are against; by default the logged prices.")
    ] = None
    epsilon: Annotated[
        float | None, option("SHARE", "The chance that a bound is wrong; by default 0.1.")
    ] = None
    verdict_basis: Annotated[
        Literal["revenue", "profit"] | None,
        typer.Option(help="The lift that verdicts rest on; by default revenue."),
    ] = None
    max_conversion_drop: Annotated[
        float | None, option("SHARE", "No 'safely better' if conversion may fall by more.")
    ] = None
    protect: Annotated[
        list[str] | None, option("COL", "It must not set prices; show each of its groups' change.")
    ] = None
    max_gap: Annotated[
        float | None, option("SHARE", "The most that two protected groups' changes may differ.")
    ] = None
    bound: Annotated[
        Literal["auto", "bernstein"] | None,
        typer.Option(help="bernstein forces the finite-sample bound."),
    ] = None

    def over(self, start: dict[str, Any]) -> "EvaluationSettings":
        from bope_batch.pipeline.config import EvaluationSettings
        from bope_batch.tomlfile import validate

        given = changed(self)
        if self.protect:
            given["protect"] = [name for listed in self.protect for name in names(listed)]
        return validate(EvaluationSettings, start | given, "The command line")


def changed(flags: Any) -> dict[str, Any]:
    """The flags that were given."""
    defaults = vars(type(flags)())
    given = {name: value for name, value in vars(flags).items() if value != defaults[name]}
    return given | {name: x for name, x in given.pop("columns", {}).items() if x is not None}


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each parameter that is one of the classes above into that class's flags."""
    signature, parameters = inspect.signature(command), []
    groups: dict[str, Any] = {
        x: own.annotation
        for x, own in signature.parameters.items()
        if dataclasses.is_dataclass(own.annotation)
    }
    for name, parameter in signature.parameters.items():
        parameters += _flags(groups[name]) if name in groups else [parameter]

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        if Reading in groups.values():
            given["columns"] = {name: given.pop(name) for name in FILE_ROLES}
        for name, group in groups.items():
            given[name] = group(**{x.name: given.pop(x.name) for x in dataclasses.fields(group)})
        command(**given)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    gathered.__signature__ = signature.replace(parameters=keywords)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return gathered


def _flags(group: Any) -> list[inspect.Parameter]:
    hints, defaults = get_type_hints(group, include_extras=True), vars(group())
    if hints.pop("columns", None):
        helps = {x: f"{FILE_ROLES[x].help} It is required with a file." for x in _NEEDED}
        helps["purchased"] = f"{FILE_ROLES['purchased'].help} A file needs it, or --units."
        helps |= {x: role.help for x, role in FILE_ROLES.items() if x not in _NEEDED}
        hints = {x: Annotated[str | None, option("COL", text)] for x, text in helps.items()} | hints
    kind = inspect.Parameter.KEYWORD_ONLY
    return [
        inspect.Parameter(x, kind, default=defaults.get(x), annotation=hint)
        for x, hint in hints.items()
    ]


def names(listed: str) -> list[str]:
    """Split on commas, except inside double quotes."""
    [parts] = csv.reader([" ".join(listed.splitlines())], skipinitialspace=True)
    return [name.strip() for name in parts if name.strip()]


def amounts(listed: str, flag: str) -> list[float]:
    try:
        return [float(amount) for amount in listed.split(",")]
    except ValueError:
        raise InputError(f"{flag} is {listed!r}; give amounts such as 39,49,59.99.") from None
