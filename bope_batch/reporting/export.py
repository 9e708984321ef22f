"""Results and prices as CSV or JSON."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bope_batch.errors import InputError
from bope_batch.results.curve import CurvePoint
from bope_batch.results.evaluation import Evaluation
from bope_batch.results.fields import declared
from bope_batch.results.rows import STORED, Row, plain_row

_FORMULA_SIGNS = ("=", "+", "-", "@")
_OF_A_FILE = ("policy", *declared(Evaluation), "status", "trained_through")
_OF_A_NIGHT = (
    *(name for name in STORED if name not in ("price_bins", "counted")),
    "policy_state",
    "description",
    "owner",
)


def as_json(rows: Sequence[Row | CurvePoint], first: Mapping[str, Any] | None = None) -> str:
    """One list, with an object for each result, which begins with the fields of `first`."""
    return json.dumps(
        [{**(first or {}), **_exported(row)} for row in rows],
        indent=2,
        default=str,
        allow_nan=False,
    )


def write_csv(rows: Sequence[Row | CurvePoint], path: Path) -> None:
    """One line per result, which a spreadsheet opens without running any of its text."""
    flat = [_flatten(row) for row in rows]
    columns = list(dict.fromkeys(name for row in flat for name in row))
    text = io.StringIO()
    # All text is quoted, so a spreadsheet that also splits on ";" cannot start a cell inside it.
    writer = csv.DictWriter(text, columns, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in flat)
    # Without the byte-order mark, Excel reads UTF-8 as Windows-1252.
    save(path, text.getvalue().encode("utf-8-sig"))


def prices_csv(ids: pd.Series, logged: pd.Series, new: pd.Series) -> bytes:
    """An id that a spreadsheet would run gets an apostrophe, unless it is a plain number."""
    ids = ids.astype("str")
    is_formula = ids.str.lstrip().str.startswith(_FORMULA_SIGNS) & ~ids.str.fullmatch(r"-\d+")
    ids = ids.mask(is_formula, "'" + ids)
    table = pd.DataFrame({"quote_id": ids, "price": logged, "policy_price": new.round(9)})
    is_plain = ids.str.fullmatch(r"[\w.:/-]*").all()
    quoting: Any = csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_NONNUMERIC
    text = table.to_csv(index=False, lineterminator="\n", quoting=quoting)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def save(path: Path, content: bytes) -> None:
    """Write a file and its folders, or say why that cannot be done."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Try another path.") from None


def _exported(row: Row | CurvePoint) -> dict[str, Any]:
    if isinstance(row, CurvePoint):
        return {name.removeprefix("price_"): value for name, value in vars(row).items()}
    values = plain_row(row)
    return {name: values[name] for name in (_OF_A_NIGHT if row.as_of else _OF_A_FILE)}


def _flatten(row: Row | CurvePoint) -> dict[str, Any]:
    flat = _exported(row)
    if isinstance(row, CurvePoint):
        return flat
    flat["warnings"] = " ".join(warning.message for warning in row.warnings)
    for baseline in flat.pop("baselines"):
        flat[f"{baseline['name']}_estimate"] = baseline["estimate"]
        if baseline["lower_bound"] is not None:
            flat[f"{baseline['name']}_lower_bound"] = baseline["lower_bound"]
    nested = {name: value for name, value in flat.items() if isinstance(value, dict | list)}
    return flat | {name: json.dumps(value) if value else None for name, value in nested.items()}


def _inert(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_SIGNS):
        return "'" + value
    return value
