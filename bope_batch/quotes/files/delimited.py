"""CSV and TSV files, in the encodings and with the delimiters that people save them in."""

import codecs
import contextlib
import csv
import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bope_batch.errors import InputError
from bope_batch.quotes.files.table_detection import (
    HEADER_SEARCH_ROWS,
    Row,
    Sheet,
    is_header,
    lines_of,
    no_header,
    read_rows,
)
from bope_batch.results.evaluation import ModelWarning

DELIMITERS = (",", ";", "\t", "|")

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_delimited(
    path: Path,
    required: dict[str, str],
    *,
    delimiter: str | None,
    encoding: str | None,
    memory_gb: float,
) -> Sheet:
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter must be one character, or tab, not {delimiter!r}.")
    chosen = encoding or _encoding(path)
    errors = _OR_WINDOWS if encoding is None and chosen == "utf-8-sig" else "strict"
    long_rows: list[int] = []
    try:
        with path.open(encoding=chosen, errors=errors, newline="") as file:
            start = list(itertools.islice(file, HEADER_SEARCH_ROWS))
            delimiter, title = _find_header(start, required, delimiter)
            rows = _rows(itertools.chain(start[title:], file), delimiter, title + 1, long_rows)
            above = [(line, [text.strip(f"{delimiter} \r\n")]) for line, text in enumerate(start)]
            sheet = read_rows(itertools.chain(above[:title], rows), required.values(), memory_gb)
    except LookupError:
        raise InputError(f"--encoding {chosen!r} is not an encoding, such as cp1250.") from None
    except UnicodeError:
        raise InputError(
            f"the file is not {chosen.removesuffix('-sig')} text. Name its encoding with "
            "--encoding, or save it as CSV (UTF-8), xlsx or Parquet."
        ) from None
    notes = sheet.notes
    if long_rows:
        notes += (
            ModelWarning(
                "missing_rows",
                f"A quoted cell runs over several lines from {lines_of(long_rows)}. If its quote "
                'mark is a stray one, it has swallowed rows: write it as "".',
            ),
        )
    if errors == _OR_WINDOWS and not _is_utf8(path):
        notes += ("Read as Windows-1252 where it is not UTF-8. If it is neither, give --encoding.",)
    return replace(sheet, notes=notes, comma_separated=delimiter == ",")


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # With no mark, UTF-16 shows in the zero that accompanies each Latin letter.
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def _is_utf8(path: Path) -> bool:
    with path.open(encoding="utf-8") as file:
        try:
            while file.read(2**20):
                pass
        except UnicodeDecodeError:
            return False
    return True


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


# Byte by byte, because two exports that were joined can spell one category in both encodings.
_OR_WINDOWS = "bope-windows-1252"
codecs.register_error(_OR_WINDOWS, _as_windows)


def _find_header(
    start: list[str], required: dict[str, str], delimiter: str | None
) -> tuple[str, int]:
    """The delimiter that splits a row into the required names, and the lines above that row."""
    seen = []
    # Each line is tried afresh, since a title need not be valid CSV.
    for above, candidate in itertools.product(range(len(start)), delimiter or DELIMITERS):
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader(start[above:], delimiter=candidate, skipinitialspace=True))
            if is_header(cells, required.values()):
                return candidate, above
            seen.append(cells)
    if any("\0" in line for line in start):
        raise InputError("the file is not text. Save it as CSV, TSV, xlsx or Parquet.")
    error = no_header(seen, required)
    if max(map(len, seen), default=0) == 1:
        raise InputError(f"{error} If the columns are run together, give --delimiter.")
    raise error


def _rows(
    lines: Iterator[str], delimiter: str, first_line: int, long_rows: list[int]
) -> Iterator[Row]:
    """The rows. Those that take several lines are also listed in `long_rows`."""
    reader = csv.reader(_ended(lines), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            following = first_line + reader.line_num
            if following > line + 1:
                if _swallowed_rows(cells, delimiter):
                    raise csv.Error
                long_rows.append(line)
            if cells != [_END]:
                yield line, cells
            line = following
    except csv.Error:
        raise InputError(
            f"line {line} opens a double quote that swallows the rows after it, or has a cell of "
            f'over {csv.field_size_limit():,} characters. Close the quote, or write it as "".'
        ) from None


# A last line of our own shows a quote left open, which the csv module would silently close.
_END = "\x1a"


def _ended(lines: Iterator[str]) -> Iterator[str]:
    yield from lines
    yield f"{_END}\n"


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines is really rows, caught between two stray quotes."""
    # Whole rows hold a whole number of rows' delimiters, which an address or a remark seldom does.
    counts = (cell.count(delimiter) for cell in cells if len(cell.splitlines()) > 1)
    whole_rows = any(count and count % max(len(cells) - 1, 1) == 0 for count in counts)
    return whole_rows or any(_END in cell for cell in cells)
