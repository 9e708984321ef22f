"""One night as one HTML file, which runs no script and requests nothing."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import jinja2

from bope_batch.reporting import formatting, items, live, sentences, suggestions
from bope_batch.reporting.export import save
from bope_batch.reporting.formatting import Earnings, Lift
from bope_batch.reporting.records import Alert, Night, evaluated
from bope_batch.reporting.report import charts
from bope_batch.reporting.report.curve_charts import curve_charts, frontier_chart
from bope_batch.reporting.report.lift_axis import LiftAxis
from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import FeatureBias
from bope_batch.results.rows import Result, Row

# Plots are most of the file's size and of the time to write it. Tables always hold every result.
MOST_PLOTTED = 60
MOST_CURVES, MOST_MARKED = 8, 12
MOST_ALERTS = 200

# A policy and a segment.
Line = tuple[str | None, str | None]
Record = TypeVar("Record", bound=Row | Alert)


@dataclass(frozen=True)
class Board:
    """One segment's leaderboard."""

    segment: str | None
    rows: Sequence[Row]
    evaluated: Sequence[Result]
    axis: LiftAxis

    @property
    def feature_biases(self) -> list[FeatureBias]:
        """The yardsticks for its verdicts' robustness, if any has one, the largest first."""
        gauged = [row for row in self.evaluated if row.robustness is not None]
        biases = sentences.fullest(gauged).feature_biases if gauged else ()
        return sorted(biases, key=lambda each: -abs(each.bias))


def write_report(night: Night, path: Path) -> None:
    save(path, render_report(night).encode(errors="replace"))


def render_report(night: Night) -> str:
    boards = [_board(segment, rows) for segment, rows in formatting.by_segment(night.rows).items()]
    plotted = _worth_plotting(boards, night.alerts)
    return (
        _environment()
        .get_template("report.html")
        .render(
            night=night,
            boards=boards,
            evaluated=[row for board in boards for row in board.evaluated],
            headline=_headline(night),
            live_headline=live.headline(night),
            curves=_curves(night, boards),
            support=sentences.headline_support(night.rows),
            verdict_counts=Counter(
                formatting.verdict_of(x) for x in night.rows if not x.live_since
            ),
            warnings=sentences.distinct_warnings(night.rows),
            plotted=plotted,
            trends=_trends(night, plotted),
            confirmations=_confirmations(night, plotted),
            alert_groups=formatting.group_alerts(night.alerts[-MOST_ALERTS:])[::-1],
            n_older_alerts=max(len(night.alerts) - MOST_ALERTS, 0),
        )
    )


def _headline(night: Night) -> str:
    if night.curves and not night.rows:
        return sentences.curve_headline(night.curves[0])
    return sentences.headline(night.rows)


def _curves(
    night: Night, boards: Sequence[Board]
) -> list[tuple[Curve, list[Result], dict[str, str]]]:
    """The largest segments' curves, each with the candidates that lie on it and its plots."""
    found = []
    for curve in sorted(night.curves, key=lambda each: -each.n_quotes)[:MOST_CURVES]:
        low, high = curve.points[0].price_change, curve.points[-1].price_change
        rows = (row for board in boards for row in board.evaluated if row.segment == curve.segment)
        marked = [
            x
            for x in rows
            if x.price_change is not None and low <= round(x.price_change, 6) <= high
        ][:MOST_MARKED]
        found.append((curve, marked, curve_charts(curve, marked)))
    return found


def _board(segment: str | None, rows: Sequence[Row]) -> Board:
    results = evaluated(rows)
    return Board(segment, rows, results, LiftAxis.spanning([*map(Lift.of, results)]))


def _worth_plotting(boards: Sequence[Board], alerts: Sequence[Alert]) -> list[Result]:
    """Results with an open alert, then the best placed of each segment, in the boards' order."""
    alerted = {_line(alert) for alert in alerts if alert.is_open}
    placed = [(place, row) for board in boards for place, row in enumerate(board.evaluated)]
    by_interest = sorted(placed, key=lambda pair: (_line(pair[1]) not in alerted, pair[0]))
    chosen = {_line(row) for _, row in by_interest[:MOST_PLOTTED]}
    return [row for _, row in placed if _line(row) in chosen]


def _trends(night: Night, rows: Sequence[Result]) -> list[tuple[Result, str]]:
    """Each result that has earlier nights, with their plot."""
    history, alerts = _by_line(night.history), _by_line(night.alerts)

    def marked(row: Result) -> list[Alert]:
        market = [x for at in (None, row.segment) for x in alerts[None, at] if x.kind == "drop"]
        return [*alerts[_line(row)], *alerts[row.policy, None], *market]

    return [
        (row, charts.history_chart(nights, marked(row)))
        for row in rows
        if len(nights := history[_line(row)]) > 1
    ]


def _confirmations(night: Night, rows: Sequence[Result]) -> list[tuple[Result, str]]:
    """Each result whose quotes are being counted across nights, with the plot of its bound."""
    counted = (row for row in evaluated(night.history) if row.confirmed_lower_bound is not None)
    history = _by_line(counted)
    return [
        (row, charts.confirmation_chart(nights))
        for row in rows
        if row.confirmed_lower_bound is not None and len(nights := history[_line(row)]) > 1
    ]


def _line(row: Row | Alert) -> Line:
    return row.policy, row.segment


def _by_line(rows: Iterable[Record]) -> dict[Line, list[Record]]:
    found: dict[Line, list[Record]] = defaultdict(list)
    for row in rows:
        found[_line(row)].append(row)
    return found


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bope_batch.reporting.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {
        "at_least": formatting.at_least,
        "baseline": formatting.baseline_of,
        "change": formatting.change,
        "confidence": formatting.confidence,
        "count": "{:,.0f}".format,
        "earnings": Earnings.of,
        "frontier_chart": frontier_chart,
        "headroom": formatting.headroom,
        "lift": Lift.of,
        "money": formatting.money,
        "per": formatting.per,
        "plural": formatting.plural,
        "price_chart": charts.price_chart,
        "rounded_down": formatting.rounded_down,
        "segment": formatting.segment_of,
        "share": formatting.share,
        "signed": formatting.signed,
        "sold": formatting.sold,
        "sold_heading": formatting.sold_heading,
        "subject": formatting.subject,
        "verdict": formatting.verdict_of,
    }
    environment.filters.update(filters)
    environment.globals.update(
        BASELINES=formatting.BASELINES,
        COLOURS=charts.COLOURS,
        VERDICTS=formatting.VERDICTS,
        Lift=Lift,
        items=items,
        live=live,
        sentences=sentences,
        suggestions=suggestions,
    )
    return environment
