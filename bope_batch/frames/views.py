"""An answer in Python: as text, in a notebook, as a DataFrame and as a plot."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bope_batch.frames.wording import in_python
from bope_batch.reporting import layout, proposals, sentences, suggestions, terminal
from bope_batch.reporting.formatting import Lift
from bope_batch.reporting.layout import Block, Grid, Paragraph
from bope_batch.results.curve import Curve, TriedPrice
from bope_batch.results.evaluation import SHARES, Basis, Evaluation, Results
from bope_batch.results.fields import declared
from bope_batch.results.proposals import ArmVerdicts, PriceTestPlan, Suggestion
from bope_batch.results.rows import Result, as_row
from bope_batch.results.shown import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIRST = ["verdict", "evidence", *SHARES]


class View:
    """It prints as the command line's answer. The fields of what it shows can be read off it."""

    def __init__(
        self, blocks: Iterable[Block], record: object, table: pd.DataFrame, *plot: Any
    ) -> None:
        """`plot` is a function's name in `plots`, which is slow to import, and its arguments."""
        self._blocks, self._record, self._table, self._plot = [*blocks], record, table, plot

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._record, name)

    def __getitem__(self, name: Any) -> Any:
        """A row of `to_pandas()` by its label, or else a column."""
        table = self.to_pandas()
        return table.loc[name] if name in table.index else table[name]

    def __repr__(self) -> str:
        return layout.as_text(map(_in_python, self._blocks))

    def _repr_html_(self) -> str:
        return layout.as_html(map(_in_python, self._blocks))

    def to_pandas(self) -> pd.DataFrame:
        return self._table.copy()

    def plot(self) -> "Figure":
        from bope_batch.frames import plots

        figure: Figure = getattr(plots, self._plot[0])(*self._plot[1:])
        return figure


def view_of(result: Shown, details: bool) -> View:
    if isinstance(result, Suggestion):
        row = suggestions.shown_row(result)
        blocks = [*proposals.suggestion_answer(result, details=details), warned([row])]
        return View(blocks, result, _groups(result), "lifts", *_ranges([row]))
    if isinstance(result, Results):
        named, notes = dict(result), result._notes
    else:
        assert isinstance(result, Evaluation)
        named, notes = {getattr(result, "policy", "the policy"): result}, ()
    rows = [as_row(own, str(name)) for name, own in named.items()]
    blocks = [*terminal.results_answer(rows, details=details), warned(rows)]
    blocks.append([Paragraph(note, "dim") for note in notes])
    return View(blocks, result, _results(named), "lifts", *_ranges(rows))


def warned(rows: Sequence[Result] = (), messages: Iterable[str] = ()) -> list[Paragraph]:
    every = [*sentences.distinct_warnings(rows), *messages]
    return [Paragraph(f"Warning: {message}", "bold") for message in every]


def of_curve(curve: Curve, basis: Basis, blocks: Iterable[Block]) -> View:
    table = pd.DataFrame(map(asdict, curve.points)).rename(columns={"price_change": "change"})
    for lift, base in [("lift", curve.today.estimate), ("profit_lift", curve.today.profit)]:
        for end in ("", "_lower_bound", "_upper_bound") if base and base > 0 else ():
            table[f"{lift}_share{end}"] = table[lift + end].to_numpy() / base
    table = table.dropna(axis="columns", how="all").set_index("change")
    return View(blocks, curve, table, "curve", curve, basis)


def of_summary(curve: Curve, basis: Basis, blocks: Iterable[Block]) -> View:
    tried = pd.DataFrame(map(asdict, curve.tried_prices), columns=[*declared(TriedPrice)])
    return View(blocks, curve, tried.set_index("change"), "curve", curve, basis)


def of_arms(test: ArmVerdicts, warnings: list[Paragraph]) -> View:
    lifts = {x.arm: Lift.of_arm(x, test.arms[0], test.basis) for x in test.arms}
    known = [(name, lift, test.verdicts[name]) for name, lift in lifts.items() if lift]
    table = pd.DataFrame(map(asdict, test.arms)).set_index("arm")
    table = table.rename(columns={"revenue": test.basis}).assign(verdict=pd.Series(test.verdicts))
    for name, lift, _ in (each for each in known if each[1].in_percent):
        shares = [lift.scaled(x) / 100 for x in (lift.estimate, lift.low, lift.high)]
        table.loc[name, SHARES[:3]] = shares
    return View([*proposals.arms_answer(test), warnings], test, table, "lifts", *known)


def of_design(plan: PriceTestPlan, warnings: list[Paragraph]) -> View:
    table = pd.DataFrame(map(asdict, plan.options)).set_index("share")
    return View([*proposals.design_answer(plan), warnings], plan, table, "design", plan)


def _results(named: Mapping[str, Evaluation]) -> pd.DataFrame:
    plain = [name for name, field in declared(Evaluation).items() if not field.repeated]
    names = [name for name in dict.fromkeys([*_FIRST, *plain]) if name != "assumptions"]
    rows = [
        {name: getattr(own, name) for name in names}
        | {"warnings": " ".join(warning.message for warning in own.warnings)}
        for own in named.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(named), name="policy"), [*names, "warnings"])


def _groups(found: Suggestion) -> pd.DataFrame:
    columns = ["customers", "share", "change", "price", "towards", "conditions"]
    return pd.DataFrame(map(asdict, found.groups), columns=columns).set_index("customers")


def _ranges(rows: Sequence[Result]) -> list[tuple[str, Lift, str]]:
    return [(row.policy, Lift.of(row), row.verdict) for row in rows]


def _in_python(block: Block) -> Block:
    if isinstance(block, Grid):
        return block
    own = block if isinstance(block, list) else [block]
    return [x if x.style == "code" else replace(x, text=in_python(x.text)) for x in own]
