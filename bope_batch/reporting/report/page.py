"""One night as one HTML file, which runs no script and requests nothing."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import jinja2

from bope_batch.reporting import decision, formatting, items, live, sentences, suggestions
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
    every = _boards(night.rows)
    plotted = _worth_plotting(every, night.alerts)
    again = [row for row in evaluated(night.rows) if row.live_since]
    return (
        _environment()
        .get_template("report.html")
        .render(
            night=night,
            every_board=every,
            boards=_boards([x for x in night.rows if not x.live_since or x.status != "ok"]),
            live_boards=_boards(again),
            evaluated=[row for board in every for row in board.evaluated],
            decision=_decision(night),
            troubles=_troubles(night),
            curves=_curves(night, every),
            plotted=plotted,
            trends=_trends(night, plotted),
            confirmations=_confirmations(night, plotted),
            alert_groups=formatting.group_alerts(night.alerts[-MOST_ALERTS:])[::-1],
            n_older_alerts=max(len(night.alerts) - MOST_ALERTS, 0),
        )
    )


def _decision(night: Night) -> decision.Decision:
    if night.suggestion:
        return decision.of_suggestion(night.suggestion, evaluated(night.rows)[0])
    if night.arms:
        return decision.of_arms(night.arms)
    if night.curves and not night.rows:
        return decision.of_curve(night.curves[0], night.basis)
    return decision.of_results(night.rows)


def _troubles(night: Night) -> list[str]:
    """The gravest first."""
    found = [sentences.STALE] * any(row.stale for row in night.rows)
    found += [live.headline(night)] * any(x.safely_worse for x in night.track_record)
    found += night.other_notes
    if failed := sorted({row.policy for row in night.rows if row.status == "failed"}):
        who = f'"{failed[0]}"' + f" and {len(failed) - 1:,} more" * (len(failed) > 1)
        found.append(f"{who} could not be evaluated.")
    found += [f"Warning: {message}" for message in sentences.distinct_warnings(night.rows)]
    for group in formatting.group_alerts(alert for alert in night.alerts if alert.is_open):
        alert, *others = group.alerts
        said = [group.summary] if others else [f"{alert.title}.", alert.body]
        found += [f"Alert since {group.as_of}: {said[0]}", *said[1:]]
    return found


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
            if not x.live_since
            and x.price_change is not None
            and low <= round(x.price_change, 6) <= high
        ][:MOST_MARKED]
        found.append((curve, marked, curve_charts(curve, marked)))
    return found


def _boards(rows: Sequence[Row]) -> list[Board]:
    return [
        Board(segment, own, evaluated(own), LiftAxis.spanning([*map(Lift.of, evaluated(own))]))
        for segment, own in formatting.by_segment(rows).items()
    ]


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
