"""Finding the table among the rows of a file: below a title, between blanks, above a footnote."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from bope_batch.allocation import without_collections
from bope_batch.errors import InputError
from bope_batch.progress import Progress
from bope_batch.quotes.data_warnings import Note
from bope_batch.quotes.limits import BYTES_PER_CELL, LIBRARY_BYTES, MAX_FILE_CELLS, MAX_FILE_COLUMNS
from bope_batch.quotes.parsing.cells import NO, YES, from_arrow, matching_names, shown, to_arrow
from bope_batch.results.evaluation import ModelWarning
from bope_batch.tomlfile import did_you_mean

HEADER_SEARCH_ROWS = 100
_FEW_CELLS = 500_000  # never refused for memory
_CACHED_CELLS = 10_000  # Rows turn into columns far faster while they are in the processor's cache.
SPREADSHEET_ROWS = (65_536, 1_048_576)

Row = tuple[int, Sequence[object]]  # the line on which it starts, and its cells


@dataclass(frozen=True)
class Column:
    """One column of a file, as text."""

    name: str
    text: pd.Series  # indexed by line
    stored: NDArray[np.bool_]  # the cells that the file held as numbers, not as text


@dataclass(frozen=True)
class Sheet:
    """The table found in a file of any format, with notes on how it was found."""

    columns: list[Column]
    notes: tuple[Note, ...] = ()
    comma_separated: bool = False


def header_names(cells: Sequence[object]) -> list[str]:
    names = ("" if cell is None else str(cell).replace("\ufeff", "") for cell in cells)
    return [" ".join(name.split()) for name in names]


def is_header(cells: Sequence[object], required: Iterable[str]) -> bool:
    names = header_names(cells)
    return all(matching_names(name, names) for name in required)


def no_such_column(wanted: str, names: Sequence[str], flag: str) -> InputError:
    listed = ", ".join(shown(name) for name in names[:40] if name)
    return InputError(
        f"there is no column {wanted!r}.{did_you_mean(wanted, names)} The columns are: {listed}. "
        f"Name the right one with {flag}."
    )


def no_header(candidates: Iterable[Sequence[object]], required: dict[str, str]) -> InputError:
    """The error for a file in which no row names all the `required` columns (flag to name)."""

    def resemblance(names: list[str]) -> tuple[int, int]:
        found = sum(bool(matching_names(name, names)) for name in required.values())
        return found, sum(map(bool, names))

    names = max(map(header_names, candidates), key=resemblance, default=[])
    if not any(names):
        return InputError("the file is empty. It needs a header row, then one row for each quote.")
    flag = next(flag for flag, name in required.items() if not matching_names(name, names))
    return no_such_column(required[flag], names, flag)


def refuse_oversized(n_rows: int, n_columns: int, memory_gb: float) -> None:
    if n_columns > MAX_FILE_COLUMNS or n_rows * n_columns > MAX_FILE_CELLS:
        raise InputError(
            f"the table is past the limit of {MAX_FILE_COLUMNS:,} columns and "
            f"{MAX_FILE_CELLS:,} cells. Export fewer columns, or a shorter period."
        )
    if (
        n_rows * n_columns > _FEW_CELLS
        and LIBRARY_BYTES + BYTES_PER_CELL * n_rows * n_columns > memory_gb * 1e9
    ):
        raise InputError(
            f"reading {n_rows:,} rows or more of {n_columns:,} columns takes over {memory_gb:g} GB "
            "of memory. Raise --memory-gb, or export fewer columns. A night takes far less, and "
            "reads Parquet files through DuckDB."
        )


@without_collections()
def read_rows(rows: Iterator[Row], required: Iterable[str], memory_gb: float) -> Sheet:
    """The table under the first row that names the required columns. There must be such a row."""
    above = 0
    for _, header in rows:
        if is_header(header, required):
            break
        above += bool(_filled(header))
    names = header_names(header)
    refuse_oversized(1, len(names), memory_gb)
    skipped: list[int] = []
    body = _rectangular(_without_remarks(rows, names, skipped), names)

    lines, progress = list[int](), Progress("Reading rows", None)
    parts = [[(to_arrow([]), _floats([]))] for _ in names]
    while batch := list(itertools.islice(body, max(_CACHED_CELLS // len(names), 100))):
        lines += [line for line, _ in batch]
        progress.advance(len(batch))
        refuse_oversized(len(lines), len(names), memory_gb)
        for own, values in zip(parts, zip(*(x for _, x in batch), strict=True), strict=True):
            own.append((to_arrow(values), _floats(values)))
    by_line, columns = pd.Index(lines, dtype="int64"), []
    for name in names:
        texts, stored = zip(*parts.pop(0), strict=True)
        text = from_arrow(pa.concat_arrays(texts)).set_axis(by_line)
        columns.append(Column(name, text, np.concatenate(stored)))
    notes: list[Note] = [f"Skipped {counted(above, 'line')} above the header."] if above else []
    if skipped:
        notes.append(f"Skipped a repeated header, a comment or a footnote on {lines_of(skipped)}.")
    if lines and lines[-1] in SPREADSHEET_ROWS:
        cut = (
            f"The table ends on line {lines[-1]:,}, the last that a spreadsheet holds, so it may "
            "have been cut short. If so, export it again without opening it in one."
        )
        notes.append(ModelWarning("missing_rows", cut))
    return Sheet(columns, tuple(notes))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def lines_of(lines: Sequence[int] | pd.Index) -> str:
    first = ", ".join(str(line) for line in lines[:5])
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"{'line' if len(lines) == 1 else 'lines'} {first}{more}"


def _floats(values: Sequence[object]) -> NDArray[np.bool_]:
    """A CSV has none, and that is quick to see."""
    if float not in set(map(type, values)):
        return np.zeros(len(values), dtype=bool)
    return np.array([type(value) is float for value in values])


def _without_remarks(rows: Iterator[Row], names: list[str], skipped: list[int]) -> Iterator[Row]:
    """Drop blank rows, and list in `skipped` the other rows that cannot be quotes."""
    lone: list[Row] = []  # rows of one phrase: footnotes if no quote follows them
    for line, cells in rows:
        # Nearly every row begins with two filled cells, and that is quick to see.
        first, second = (*cells[:2], None, None)[:2]
        is_plain = isinstance(first, str) and isinstance(second, str) and names[0] not in first
        if is_plain and not lone and str(first).strip() and str(second).strip():
            yield line, cells
            continue
        filled = _filled(cells)
        if not filled:
            continue
        is_phrase = len(filled) == 1 and not _is_value(filled[0])
        if (is_phrase and filled[0].startswith("#")) or _repeats_header(cells, names):
            skipped.append(line)
        elif is_phrase:
            lone.append((line, cells))
        else:
            yield from lone
            lone.clear()
            yield line, cells
    skipped += [line for line, _ in lone]


def _is_value(cell: str) -> bool:
    return cell.lower() in YES | NO or bool(re.fullmatch(r"\W*\d[\d\W]*", cell))


def _repeats_header(cells: Sequence[object], names: list[str]) -> bool:
    return names[0] in str(cells[0] or "") and header_names(cells) == names


def _rectangular(rows: Iterator[Row], names: list[str]) -> Iterator[Row]:
    """Rows as wide as the header. A row of another width has lost or shifted cells."""
    named = max(index for index, name in enumerate(names, start=1) if name)
    width = None
    for line, cells in rows:
        # Some programs end each row, or only the header, with a delimiter.
        width = width or len(cells)
        if len(cells) == len(names) == width:
            yield line, cells
        elif len(cells) == width >= named and not _filled(cells[len(names) :]):
            yield line, [*cells, *[None] * len(names)][: len(names)]
        else:
            raise InputError(
                f"line {line} has {counted(len(cells), 'cell')}, but the table has "
                f"{named if width < named or width == len(cells) else width} columns. A cell that "
                "holds the delimiter (1,234.50 or 12,5) must be in double quotes, and a row must "
                "not be cut short. If the delimiter was misjudged, give --delimiter."
            )


def _filled(cells: Sequence[object]) -> list[str]:
    """The first two cells that are not blank, which is all that tells a remark from a quote."""
    texts = (str(cell).strip() for cell in cells if cell is not None)
    return list(itertools.islice(filter(None, texts), 2))
