"""Excel workbooks, Parquet files, Stata files and frames, whose cells have types of their own."""

import contextlib
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bope_batch.errors import InputError
from bope_batch.quotes.data_warnings import Note
from bope_batch.quotes.files.table_detection import (
    HEADER_SEARCH_ROWS,
    Column,
    Row,
    Sheet,
    header_names,
    is_header,
    no_header,
    read_rows,
    refuse_oversized,
)
from bope_batch.quotes.limits import MAX_FILE_BYTES
from bope_batch.quotes.parsing.cells import as_text, from_arrow, matching_names, to_arrow
from bope_batch.results.evaluation import ModelWarning

_NOT_CALCULATED = rb'fullCalcOnLoad="(?:1|true)"'
_FORMULA = rb"<f[ >]"
_MERGED_DOWN = rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(?!\2")\d+)"'


def read_parquet(path: Path, memory_gb: float) -> Sheet:
    with _explaining("Parquet file"), pq.ParquetFile(path) as file:
        names = header_names(file.schema_arrow.names)
        refuse_oversized(file.metadata.num_rows, len(names), memory_gb)
        table = file.read()
        return Sheet(list(map(_typed_column, names, table.columns)))


def read_stata(path: Path, memory_gb: float) -> Sheet:
    """A Stata file, with labelled values as their labels."""
    notes: tuple[str, ...] = ()
    with _explaining("Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about encodings, which it mends
        try:
            frame = pd.read_stata(path)
        except ValueError:
            frame = pd.read_stata(path, convert_categoricals=False)
            notes = ("Some value labels repeat, so the codes are read. See --categorical.",)
        refuse_oversized(*frame.shape, memory_gb)
        arrays = (_from_pandas(frame[name]) for name in frame)
        return Sheet(list(map(_typed_column, header_names(list(frame)), arrays)), notes)


def read_frame(data: Any, memory_gb: float) -> Sheet:
    """A frame of pandas, or of any library that Narwhals knows. Its rows count from 0.

    An index that has a name, or holds times, is a column too: it may be what set the prices.
    """
    if isinstance(data, pd.DataFrame):
        levels = map(data.index.get_level_values, range(data.index.nlevels))
        own = [
            (level.name or "time", pd.Series(level))
            for level in levels
            if level.name is not None or isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)
        ]
        own = [*((name, x) for name, x in own if name not in data.columns), *data.items()]
        names, arrays = [name for name, _ in own], [_from_pandas(x) for _, x in own]
    else:
        frame = nw.from_native(data, pass_through=True)
        if not isinstance(frame, nw.DataFrame):
            raise InputError(
                f"data is a {type(data).__name__}. Give a pandas or Polars frame, an Arrow table "
                "or a file's path."
            )
        table = frame.to_arrow()
        names, arrays = table.column_names, table.columns
    refuse_oversized(len(arrays[0]) if arrays else 0, len(names), memory_gb)
    named = zip(header_names(names), arrays, strict=True)
    return Sheet([_typed_column(name, values, first=0) for name, values in named])


def _from_pandas(column: pd.Series) -> pa.Array:
    """Arrow would take a period for its number, and refuses a column of mixed types."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    with contextlib.suppress(pa.ArrowException, TypeError, OverflowError):
        if not isinstance((values := pa.array(column)).type, pa.BaseExtensionType):
            return values
    return to_arrow(column.astype(object).where(column.notna(), None).tolist())


def _typed_column(name: str, values: pa.Array | pa.ChunkedArray, first: int = 1) -> Column:
    if pa.types.is_nested(values.type):
        # It shows as a column with no name, which is left out with a note.
        name = ""
    if pa.types.is_nested(values.type) or isinstance(values.type, pa.BaseExtensionType):
        text = as_text(values.to_pylist())
    else:
        try:
            text = from_arrow(values)
        except pa.ArrowInvalid:  # bytes that are not text
            text = as_text(values.to_pylist())
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    is_number = pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    lines = pd.RangeIndex(first, first + len(text))
    return Column(name, text.set_axis(lines), np.full(len(text), is_number))


def read_workbook(
    path: Path, required: dict[str, str], *, sheet: str | None, memory_gb: float
) -> Sheet:
    import openpyxl

    with _explaining("xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and other things that are not data
        archive = zipfile.ZipFile(file)
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"the workbook unpacks to over {MAX_FILE_BYTES // 1024**3} GB. Save it as CSV."
            )
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        pages = {page.title: page for page in workbook.worksheets}
        page = pages.pop(_choose_sheet(pages, required, sheet))
        width = max(len(cells) for _, cells in itertools.islice(_rows(page), HEADER_SEARCH_ROWS))
        padded = ((line, [*cells, *[None] * width][:width]) for line, cells in _rows(page))
        table = read_rows(padded, required.values(), memory_gb)
        notes = list[Note](_hidden_gaps(archive, page))
    if pages and sheet is None:
        notes.append(f"Read the sheet {page.title!r}, and not {', '.join(map(repr, pages))}.")
    return replace(table, notes=(*table.notes, *notes))


def _hidden_gaps(archive: zipfile.ZipFile, page: Any) -> Iterator[ModelWarning]:
    """Notes on cells that look filled on a screen, but have no value in the file."""
    # openpyxl tells of neither while it streams a sheet's values, so the XML is searched.
    part = page._worksheet_path
    book = next((name for name in archive.namelist() if name.endswith("workbook.xml")), part)
    if _search(archive, book, _NOT_CALCULATED) and _search(archive, part, _FORMULA):
        yield ModelWarning(
            "doubtful_reading",
            "The workbook's formulas may never have been worked out, and then read as empty or 0. "
            "Open it in a spreadsheet and save it.",
        )
    if merged := _search(archive, part, _MERGED_DOWN):
        yield ModelWarning(
            "doubtful_reading",
            f"Merged cells, such as {merged[1].decode()}, have their value in the first row only. "
            "If they are in the table, unmerge and fill them.",
        )


def _search(archive: zipfile.ZipFile, part: str, pattern: bytes) -> re.Match[bytes] | None:
    with archive.open(part) as file:
        overlap = b""
        while block := file.read(2**20):
            if found := re.search(pattern, overlap + block):
                return found
            overlap = block[-100:]
    return None


def _choose_sheet(pages: dict[str, Any], required: dict[str, str], wanted: str | None) -> str:
    titles = list(pages) if wanted is None else matching_names(wanted, pages)
    if not titles:
        raise InputError(f"there is no sheet {wanted!r}. Give --sheet one of: {', '.join(pages)}.")
    tops = {
        title: [cells for _, cells in itertools.islice(_rows(pages[title]), HEADER_SEARCH_ROWS)]
        for title in titles
    }
    fitting = [
        title for title in titles if any(is_header(row, required.values()) for row in tops[title])
    ]
    if not fitting:
        raise no_header(itertools.chain(*tops.values()), required)
    if len(fitting) > 1:
        raise InputError(f"several sheets hold quotes: {', '.join(fitting)}. Choose with --sheet.")
    return fitting[0]


def _rows(page: Any) -> Iterator[Row]:
    # Some programs declare a smaller sheet than they write, and the rest would be lost.
    page.reset_dimensions()
    return enumerate(page.iter_rows(values_only=True), start=1)


@contextlib.contextmanager
def _explaining(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can make these libraries raise nearly anything
        raise InputError(
            f"it is not a readable {kind} ({error}). Export it again, or save it as CSV."
        ) from None
