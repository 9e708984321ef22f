"""The answer on a night or on some policies, and the warnings that go with it."""

from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.text import Text

from bope_batch.reporting import decision, items, live, sentences, tables
from bope_batch.reporting.formatting import by_segment, group_alerts, one_line
from bope_batch.reporting.layout import Block, Paragraph
from bope_batch.reporting.records import Alert, Night, evaluated
from bope_batch.results.rows import Failure, Result, Row

_MOST_ITEMIZED = 3  # policies, without details


def night_answer(night: Night, *, details: bool = False) -> Iterator[Block]:
    """What to do, what live policies have earned, the results, and the alerts that are open."""
    yield Paragraph(night.title, "bold")
    yield Paragraph(sentences.STALE * any(row.stale for row in night.rows), "bold red")
    yield Paragraph(live.take_back(night), "bold red")
    yield decision.of_results(night.rows).paragraphs
    said = live.earned if details else live.in_brief
    yield [Paragraph(said(x), "red" * bool(x.safely_worse)) for x in night.track_record]
    yield Paragraph(live.without_record(night))
    yield from result_tables(night.rows, details=details)
    standing = group_alerts(alert for alert in night.alerts if alert.is_open)
    yield [Paragraph(f"Alert, open since {x.as_of}: {x.summary}", "red") for x in standing]


def results_answer(rows: Sequence[Row], *, details: bool = False) -> Iterator[Block]:
    yield decision.of_results(rows).paragraphs
    yield from result_tables(rows, details=details)


def result_tables(rows: Sequence[Row], *, details: bool = False) -> Iterator[Block]:
    """A live policy's row is about applying it once more, so only the details have it."""
    lead = decision.best_candidate(rows)
    shown = [x for x in rows if details or not x.live_since or isinstance(x, Failure)]
    for segment, ranked in by_segment(shown).items():
        results = evaluated(ranked)
        yield [
            Paragraph(f"Segment {segment}" if segment else "", "bold"),
            Paragraph(sentences.logged(results, details=details) if results else ""),
        ]
        yield tables.leaderboard(ranked)
        yield [Paragraph(f'"{x.policy}": {x.error}') for x in ranked if isinstance(x, Failure)]
        if results:
            yield from _in_full(results) if details else _in_brief(results, lead)
            yield from _asked_for(results, None if details else _MOST_ITEMIZED)
    if details and (results := evaluated(rows)):
        yield Paragraph(sentences.legend(results), "dim")


def _in_brief(results: Sequence[Result], lead: Result | None) -> Iterator[Block]:
    if results != [lead] and not (
        lead and decision.standing(lead) in ("voided", "too_little_data")
    ):
        is_named = lead and decision.standing(lead) != "open"
        yield Paragraph(sentences.in_brief([x for x in results if not (is_named and x is lead)]))


def _in_full(results: Sequence[Result]) -> Iterator[Block]:
    yield [
        Paragraph(f'"{x.policy}": {sentences.remarks(x, results)} {decision.worth(x)}'.strip())
        for x in results
    ]
    yield Paragraph(sentences.ties(results))
    fullest = sentences.fullest(results)
    yield tables.arms(fullest.arm_comparisons, fullest)
    yield from (tables.conversion_and_money(results), tables.margins(results))
    yield from (tables.method(results), tables.feature_biases(fullest))


def _asked_for(results: Sequence[Result], most_itemized: int | None) -> Iterator[Block]:
    """The tables that come with a menu, a protected column or the other estimators."""
    for row in (itemized := [row for row in results if row.items][:most_itemized]):
        yield tables.menu_items(row)
        yield Paragraph(items.diversion(row))
    yield Paragraph(items.LEGEND * bool(itemized), "dim")
    yield (protected := tables.who_pays_more(results))
    yield Paragraph(sentences.NO_LEGAL_CLAIM * bool(protected.rows), "dim")
    yield tables.other_estimators(results)


def print_notes(night: Night, console: Console) -> None:
    for note in night.other_notes:
        console.print(Text.assemble(("Note: ", "yellow"), one_line(note)), soft_wrap=True)
    print_warnings(night.rows, console)


def print_warnings(rows: Sequence[Row], console: Console, *, but: Sequence[str] = ()) -> None:
    for message in (each for each in sentences.distinct_warnings(rows) if each not in but):
        console.print(Text.assemble(("Warning: ", "yellow"), one_line(message)), soft_wrap=True)


def print_alerts(alerts: Sequence[Alert], console: Console) -> None:
    for alert in alerts:
        state, style = alert.state, "red" if alert.state == "raised" else "green"
        label = (f"{'open' if alert.is_open else state:<9}", style)
        line = Text.assemble(f"{alert.as_of}  ", label, "  ", one_line(alert.body))
        console.print(line, soft_wrap=True)
