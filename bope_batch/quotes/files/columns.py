"""What each column of a file means. What cannot be told is asked, with the flag that settles it."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.quotes import data_warnings
from bope_batch.quotes.files.table_detection import Column, Sheet, no_such_column
from bope_batch.quotes.limits import MAX_FEATURES
from bope_batch.quotes.parsing import cells, feature_types, identifiers
from bope_batch.quotes.parsing.numerals import Decimal, Numerals, mixed_units
from bope_batch.quotes.roles import Role
from bope_batch.results.evaluation import ModelWarning, WarningCode
from bope_batch.screening.catalogues import names_products
from bope_batch.screening.spelling import identifier_warning


class Columns:
    """Reads the columns of one sheet, and collects notes on how it read them."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , and not {decimal!r}.")
        self.notes = list(sheet.notes)
        self.width = len(sheet.columns)
        self._sheet = sheet
        self._decimal: Decimal | None = None if decimal is None else "." if decimal == "." else ","

    def warn(self, code: WarningCode, message: str) -> None:
        self.notes.append(ModelWarning(code, message))

    def find(self, wanted: str, flag: str) -> Column:
        names = [column.name for column in self._sheet.columns]
        matches = cells.matching_names(wanted, names)
        if not matches:
            raise no_such_column(wanted, names, flag)
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are called {wanted!r}. Rename all but one.")
        return self._sheet.columns[names.index(matches[0])]

    def values(self, role: Role, column: Column) -> pd.Series:
        """The column, read as the number, the label or the id that its role calls for."""
        if role.kind == "number":
            return self.numbers(column)
        return (feature_types.categories if role.kind in ("arm", "label") else cells.customers)(
            column.text
        )

    def numbers(self, column: Column, *, whole: bool = False) -> pd.Series:
        """The column's numbers. If they are `whole`, 1,200 and 1.200 are both twelve hundred."""
        numerals = _numerals(column)
        if whole and self._decimal is None:
            # 12.000 beside 7.000 is a count that was printed with decimals.
            unsure = column.text[numerals.ambiguous]
            if not unsure.str.fullmatch(r"\d+[.,]000").all() or len(unsure) < column.text.count():
                larger = np.fmax(numerals.point, numerals.comma)
                numerals = Numerals(numerals.text, larger, larger)
        return self._numbers(column, numerals, remedy="")

    def features(
        self, named: Sequence[str] | None, categorical: Sequence[str], used: Sequence[Column]
    ) -> pd.DataFrame:
        """The named features, or else every column that is not `used` and can be one."""
        taken = {column.name for column in used}
        as_text = {self.find(name, "--categorical").name for name in categorical}
        if named is None:
            others = [column for column in self._sheet.columns if column.name not in taken]
            as_text |= {c.name for c in others if c.name not in as_text and self._names_a_kind(c)}
            usable = (c.name for c in others if c.name in as_text or self._describes_customer(c))
            names = list(itertools.islice(usable, MAX_FEATURES + 1))
        else:
            names = list(dict.fromkeys(name.strip() for name in named))
        if len(names) > MAX_FEATURES:
            raise InputError(
                f"there are more features than the limit of {MAX_FEATURES}. "
                "Choose some with --features."
            )
        result = {}
        for name in names:
            column = self.find(name, "--features")
            if column.name in taken:
                raise InputError(
                    f"{name!r} is the price, the outcome, the time, the count, the offer or the "
                    "customer, so "
                    "it cannot be a feature. Take it out of --features."
                )
            is_text = column.name in as_text or identifiers.is_catalogue(column.name, column.text)
            if not is_text and identifiers.holds_lists_of_ids(column.text):
                if named is None:
                    self._leave_out(column, "it looks like an identifier")
                else:
                    self.notes.append(data_warnings.id_list_warning(name))
                continue
            feature = feature_types.categories(column.text) if is_text else self._feature(column)
            unique = identifiers.is_nearly_unique(feature)
            if named is None and unique and not is_text:
                self._leave_out(column, "it looks like an identifier")
                continue
            is_like_id = unique or identifiers.looks_like_identifiers(column.name, column.text)
            if is_like_id and not names_products(column.name):
                self.notes.append(identifier_warning(name))
            self.notes += data_warnings.value_warnings(name, feature)
            feature_types.refuse_too_many_categories(name, feature)
            result[name] = feature
        return pd.DataFrame(result, index=used[0].text.index)

    def _names_a_kind(self, column: Column) -> bool:
        if is_kind := identifiers.names_a_kind(column.name, column.text):
            what = "names products" if names_products(column.name) else "is an id that repeats"
            self.notes.append(
                f"{column.name!r} {what}, so it is read as categories. If "
                "prices did not depend on it, leave it out with --features."
            )
        return is_kind

    def _describes_customer(self, column: Column) -> bool:
        name, text = column.name, column.text
        if not name:
            if text.notna().any():
                self.notes.append("A column that has no name, or holds lists, is not a feature.")
        elif feature_types.looks_like_dates(name, text):
            self.notes.append(f"{name!r} is not a feature: it holds dates or times.")
        elif identifiers.named_like_identifier(name) or identifiers.looks_like_identifiers(
            name, text
        ):
            self._leave_out(column, "it looks like an identifier")
        else:
            return True
        return False

    def _leave_out(self, column: Column, why: str) -> None:
        self.notes.append(
            f"{column.name!r} is not a feature: {why}. If it is one, name it in --features, or "
            "in --categorical. If it tells customers apart, give it to --customer."
        )

    def _feature(self, column: Column) -> pd.Series:
        if feature_types.looks_like_dates(column.name, column.text):
            raise InputError(
                f"{column.name!r} holds dates, which cannot be a feature as they are. Turn it into "
                "a number (an age in days, say), name it in --categorical, or take it out of "
                "--features."
            )
        if (plain := feature_types.plain_feature(column.text)) is not None:
            if plain.dtype != float:
                self.notes.append(f"{column.name!r} is read as codes, for its leading zeros.")
            return plain
        numerals = _numerals(column)
        if not feature_types.is_numeric(numerals.text, numerals.readable):
            if (
                count := numerals.text[numerals.readable].nunique()
            ) >= feature_types.SEVERAL_NUMBERS:
                self.warn(
                    "doubtful_feature",
                    f"{column.name!r} is read as categories, though it holds {count:,} different "
                    "numbers. If its words mean unknown, give each to --missing.",
                )
            return feature_types.categories(column.text)
        remedy = f" If the values are categories, give --categorical {column.name!r}."
        return self._numbers(column, numerals, remedy)

    def _numbers(self, column: Column, numerals: Numerals, remedy: str) -> pd.Series:
        decimal = self._decimal or numerals.evident_decimal or self._settle(column, numerals)
        values = pd.Series(numerals.values(decimal), column.text.index)
        stray = values.isna() & numerals.text.notna()
        if (other_mark := stray & numerals.readable).any():
            raise InputError(
                f"{first_cell(column, other_mark)}, but the column's decimal mark is {decimal!r}. "
                f"Write all its numbers one way, or give the right mark to --decimal.{remedy}"
            )
        if stray.any():
            raise InputError(
                f"{first_cell(column, stray)}, which is not a number. Mend it, or give "
                f"--missing {cells.shown(column.text[stray].iloc[0])} if it means unknown.{remedy}"
            )
        self._check_units(column, numerals)
        return values

    def _settle(self, column: Column, numerals: Numerals) -> Decimal:
        """The decimal mark of a column that does not show its own."""
        if not numerals.ambiguous.any():
            return "."
        if len(self._marks) == 1:
            (mark,) = self._marks
            if not self._sheet.comma_separated or mark == ",":
                self.warn(
                    "doubtful_reading",
                    f"{column.name!r} is read with the decimal mark {mark!r}, as other columns "
                    "are. If that is wrong, give --decimal.",
                )
            return mark
        unsure = column.text[numerals.ambiguous]
        plain = "," not in "".join(unsure) and not numerals.suggest_thousands
        if self._sheet.comma_separated and not self._marks and plain:
            return "."
        first = np.argmax(numerals.ambiguous)
        raise InputError(
            f"{first_cell(column, numerals.ambiguous)}, which could be "
            f"{numerals.point[first]:g} or {numerals.comma[first]:g}. Give --decimal . for the "
            "first or --decimal , for the second."
        )

    @functools.cached_property
    def _marks(self) -> set[Decimal]:
        """The decimal marks that the file's numeric columns show."""
        every = map(_numerals, self._sheet.columns)
        numeric = (each for each in every if feature_types.is_numeric(each.text, each.readable))
        return {mark for numerals in numeric if (mark := numerals.evident_decimal)}

    def _check_units(self, column: Column, numerals: Numerals) -> None:
        numbers = numerals.text[numerals.readable]
        if len(mixed := mixed_units(numbers)):
            cases = (f"{cells.shown(cell)} on line {line}" for line, cell in mixed.items())
            raise InputError(
                f"{column.name!r} mixes units: {' and '.join(cases)}. Convert the column to one."
            )
        if len(numbers) and "%" in numbers.iloc[0]:
            self.notes.append(f"{column.name!r} is read in percent: 15% is 15, not 0.15.")


def _numerals(column: Column) -> Numerals:
    return Numerals.read(cells.blank_missing(column.text), column.stored)


def first_cell(column: Column, where: pd.Series | np.ndarray) -> str:
    found = column.text[where]
    return f"line {found.index[0]} has {cells.shown(found.iloc[0])} in the column {column.name!r}"
