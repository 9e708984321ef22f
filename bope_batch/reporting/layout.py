"""An answer as paragraphs and tables, which a terminal, a string and a notebook all show."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bope_batch.reporting.formatting import one_line

WIDTH = 80
# A name is folded within its cell to fit the table in, but not to fewer columns than this.
_NARROWEST_NAME = 16
_STYLES = {"safely better": "bold green", "safely worse": "red", "failed": "bold red"}


@dataclass(frozen=True)
class Paragraph:
    """`style` is Rich's. The style "code" is text to be copied, which is never broken."""

    text: str
    style: str = ""


@dataclass(frozen=True)
class Grid:
    """A table. Its first column is names and its last `n_words` are words; the rest are figures."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_words: int = 0

    def columns(self) -> list[list[str]]:
        """Each one's heading, and then its cells. A short row ends in empty ones."""
        return [
            [heading, *(one_line(row[j]) if j < len(row) else "" for row in self.rows)]
            for j, heading in enumerate(self.headings)
        ]

    def is_figure(self, column: int) -> bool:
        return 0 < column < len(self.headings) - self.n_words


# A list of paragraphs has no empty line between them.
Block = Paragraph | Grid | list[Paragraph]


def show(blocks: Iterable[Block], console: Console) -> None:
    for number, part in enumerate(_parts(blocks)):
        if number:
            console.print()
        if isinstance(part, Grid):
            _show_grid(part, console)
            continue
        for each in part:
            is_code = each.style == "code"
            text = Text(one_line(each.text), "bold" if is_code else each.style)
            console.print(text, soft_wrap=is_code)


def as_text(blocks: Iterable[Block]) -> str:
    out = io.StringIO()
    show(blocks, Console(file=out, width=WIDTH, color_system=None, force_jupyter=False))
    return "\n".join(line.rstrip() for line in out.getvalue().splitlines())


def as_html(blocks: Iterable[Block]) -> str:
    """The class keeps a notebook from reading the text between two $ as a formula."""
    body = "".join(
        _html_grid(part) if isinstance(part, Grid) else f"<p>{' '.join(map(_html, part))}</p>"
        for part in _parts(blocks)
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _parts(blocks: Iterable[Block]) -> Iterator[Grid | list[Paragraph]]:
    """Those that have something to show."""
    for block in blocks:
        if isinstance(block, Grid):
            yield from [block] * bool(block.rows)
        elif said := [x for x in (block if isinstance(block, list) else [block]) if x.text]:
            yield said


def _show_grid(grid: Grid, console: Console) -> None:
    """Too wide a table loses its spacing and folds its names. Then its last column of words goes
    under the one before it, and only then is it split."""
    names, *columns = grid.columns()
    sides: list[Any] = ["right" if grid.is_figure(j) else "left" for j in range(len(columns) + 1)]
    least = min(_width(names), _NARROWEST_NAME)

    def room(some: list[list[str]], gap: int = 1) -> int:
        return console.width - sum(_width(column) + gap for column in some)

    if room(columns) < least and grid.n_words > 1:
        columns[-2:] = [["\n".join(pair).strip() for pair in zip(*columns[-2:], strict=True)]]
    while columns:
        count = max([1, *(n for n in range(len(columns) + 1) if room(columns[:n]) >= least)])
        some, columns = columns[:count], columns[count:]
        gap = 2 if room(some, 2) >= _width(names) else 1
        widths = [min(_width(names), max(room(some, gap), least)), *map(_width, some)]
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        table.padding, table.width = (0, gap - 1, 0, 0), sum(widths) + gap * count
        for own, side, width in zip([names, *some], sides, widths, strict=False):
            table.add_column(Text(own[0]), justify=side, width=width, overflow="fold")
        for name, *cells in zip(names[1:], *(own[1:] for own in some), strict=True):
            table.add_row(Text(name), *(Text(x, _STYLES.get(x.split("\n")[0], "")) for x in cells))
        console.print(table, *[""] * bool(columns), crop=False)
        del sides[1 : count + 1]


def _width(column: Sequence[str]) -> int:
    return max(cell_len(line) for cell in column for line in cell.split("\n"))


def _html(paragraph: Paragraph) -> str:
    tags = {"code": "code", "dim": "small", "": "span"}
    tag = tags.get(paragraph.style, "b")
    return f"<{tag}>{escape(one_line(paragraph.text))}</{tag}>"


def _html_grid(grid: Grid) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        sides = ("right" if grid.is_figure(j) else "left" for j in range(len(cells)))
        own = zip(sides, map(escape, cells), strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in own)

    head, *body = zip(*grid.columns(), strict=True)
    rows = "".join(f"<tr>{line(cells, 'td')}</tr>" for cells in body)
    return f"<table><thead><tr>{line(head, 'th')}</tr></thead><tbody>{rows}</tbody></table>"
