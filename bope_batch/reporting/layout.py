"""An answer as paragraphs and tables, which a terminal, a string and a notebook all show."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape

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
    """Too wide a table loses its spacing, then folds its names, and then is split in two."""
    columns = grid.columns()
    names, *widths = (max(cell_len(y) for x in own for y in x.split("\n")) for own in columns)
    gap = 2 if names + sum(widths) + 2 * len(widths) <= console.width else 1
    room = console.width - sum(widths) - gap * len(widths)
    if room < min(names, _NARROWEST_NAME) and len(widths) > 1:
        half = 1 + (len(widths) + 1) // 2
        first = Grid(grid.headings[:half], [x[:half] for x in grid.rows])
        first = replace(first, n_words=max(grid.n_words - len(columns) + half, 0))
        rows = [[x[0], *x[half:]] for x in grid.rows]
        second = Grid([grid.headings[0], *grid.headings[half:]], rows, grid.n_words)
        return show([first, second], console)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, gap - 1, 0, 0))
    names = min(names, max(room, _NARROWEST_NAME))
    for j, (heading, width) in enumerate(zip(grid.headings, [names, *widths], strict=True)):
        side = "right" if grid.is_figure(j) else "left"
        table.add_column(Text(heading), justify=side, width=width, overflow="fold")  # type: ignore[arg-type]
    for name, *cells in zip(*(own[1:] for own in columns), strict=True):
        table.add_row(Text(name), *(Text(cell, _STYLES.get(cell, "")) for cell in cells))
    table.width = names + sum(widths) + gap * len(widths)
    return console.print(table, crop=False)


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
