"""Results as a table in the terminal."""

from collections.abc import Sequence
from itertools import groupby

from rich import box
from rich.console import Console
from rich.measure import Measurement
from rich.table import Table
from rich.text import Text

from bope_batch.reporting import items, live, sentences
from bope_batch.reporting.formatting import (
    BASELINES,
    VERDICTS,
    Lift,
    baseline_of,
    by_segment,
    change,
    confidence,
    group_alerts,
    headroom,
    money,
    one_line,
    per,
    share,
    sold,
    sold_heading,
    verdict_of,
)
from bope_batch.reporting.records import Alert, Night, evaluated
from bope_batch.results.evaluation import FeatureBias
from bope_batch.results.rows import Failure, Result, Row

_STYLES = {"safely_better": "bold green", "safely_worse": "red", "failed": "bold red"}
_UNLIMITED = 1000
_MOST_ITEMIZED = 3  # policies, without --details
ASSUMED = "~"


def print_night(night: Night, console: Console, *, details: bool = False) -> None:
    """What live policies have earned, the results, and the alerts that are open."""
    console.print(Text(one_line(night.title), "bold"))
    for record in night.track_record:
        style = "bold red" if record.safely_worse else ""
        console.print(Text(one_line(live.earned(record)) + "\n", style))
    if waiting := live.without_record(night):
        console.print(Text(f"{waiting}\n"))
    print_results(night.rows, console, details=details)
    if standing := group_alerts(alert for alert in night.alerts if alert.is_open):
        console.print()
    for group in standing:
        since = (f"Alert, open since {group.as_of}: ", "red")
        console.print(Text.assemble(since, one_line(group.summary)))


def print_notes(night: Night, console: Console) -> None:
    for note in night.other_notes:
        console.print(Text.assemble(("Note: ", "yellow"), one_line(note)), soft_wrap=True)
    print_warnings(night.rows, console)


def print_alerts(alerts: Sequence[Alert], console: Console) -> None:
    for alert in alerts:
        state, style = alert.state, "red" if alert.state == "raised" else "green"
        label = (f"{'open' if alert.is_open else state:<9}", style)
        line = Text.assemble(f"{alert.as_of}  ", label, "  ", one_line(alert.body))
        console.print(line, soft_wrap=True)


def print_results(
    rows: Sequence[Row], console: Console, title: str = "", *, details: bool = False
) -> None:
    """The table, then each policy's advice. Rows with a `true_revenue` get the truth beside it."""
    if title:
        console.print(Text(one_line(title), "bold"))
    if any(row.stale for row in rows):
        console.print(Text(sentences.STALE, "bold red"))
    for segment, ranked in by_segment(rows).items():
        results = evaluated(ranked)
        if segment:
            console.print(Text(f"\nSegment {one_line(segment)}", "bold"))
        if results:
            console.print(Text(sentences.logged(results)))
        tables = [_leaderboard(ranked)]
        if console.is_terminal and _width(tables[0], console).maximum > console.width:
            tables = [_leaderboard(ranked, narrow=True)]
        if results and sentences.fullest(results).arm_comparisons:
            tables.append(_arms(sentences.fullest(results)))
        itemized = [row for row in results if row.items][: None if details else _MOST_ITEMIZED]
        tables += map(_items, itemized)
        if is_protected := any(row.protected_groups for row in results):
            tables.append(_who_pays_more(results))
        if details and results:
            tables += [_conversion_and_profit(results), _margins(results), _method(results)]
            if biases := sentences.fullest(results).feature_biases:
                tables.append(_feature_biases(biases))
        if any(row.baselines for row in results):
            tables.append(_baselines(results))
        for table in tables:
            console.print()
            print_whole(table, console)
        if itemized:
            console.print(Text(f"\n{items.LEGEND}", "dim"))
        if is_protected:
            console.print(Text(f"\n{sentences.NO_LEGAL_CLAIM}", "dim"))
        console.print()
        console.print(_advice(ranked))
        if tied := sentences.ties(results):
            console.print(Text(f"\n{tied}"))
    console.print(Text(f"\n{sentences.headline(rows)}", "bold"))
    if support := sentences.headline_support(rows):
        console.print(Text(support))
    if results := evaluated(rows):
        console.print(Text(_legend(results), "dim"))


def print_warnings(rows: Sequence[Row], console: Console, *, but: Sequence[str] = ()) -> None:
    for message in (each for each in sentences.distinct_warnings(rows) if each not in but):
        console.print(Text.assemble(("Warning: ", "yellow"), one_line(message)), soft_wrap=True)


def print_whole(table: Table, console: Console) -> None:
    """Let a narrow terminal wrap the lines, where Rich would cut digits off a figure."""
    if _width(table, console).maximum > console.width:
        table.padding = 0
    needed = _width(table, console)
    if console.is_terminal:
        table.width = min(needed.maximum, max(console.width, needed.minimum))
    else:
        table.width = needed.maximum
    console.print(table, crop=False)


def _width(table: Table, console: Console) -> Measurement:
    return console.measure(table, options=console.options.update_width(_UNLIMITED))


def new_table(*figures: str, of: str = "Policy") -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    table.add_column(of, overflow="fold", max_width=48)
    for heading in figures:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _leaderboard(rows: Sequence[Row], *, narrow: bool = False) -> Table:
    """A `narrow` one has the evidence under the verdict, and not beside it."""
    with_truth = any(row.true_revenue is not None for row in rows)
    in_profit = any(row.verdict_basis == "profit" for row in evaluated(rows))
    revenue = ["Revenue\nestimate", "Safe\nbound"] + ["True\nvalue"] * with_truth
    lifts = ["Profit\nlift" if in_profit else "Lift", "at\nleast", "at\nmost"]
    lifts += ["True\nlift"] * with_truth
    table = new_table(*revenue, *lifts)
    with_evidence = any(row.evidence for row in evaluated(rows))
    for heading in ["Verdict"] + ["Evidence"] * (with_evidence and not narrow):
        table.add_column(heading, no_wrap=True)
    for row in rows:
        verdict = verdict_of(row)
        cells = [""] * len(revenue + lifts) if isinstance(row, Failure) else _figures(row)
        words = [Text(VERDICTS[verdict], _STYLES.get(verdict, ""))]
        if row.confirmed:
            words[0].append("\nconfirmed", "bold green")
        if row.live_since:
            words[0].append("\nlive", "bold blue")
        if isinstance(row, Result) and row.evidence:
            words.append(Text(row.evidence))
        verdicts = [Text("\n").join(words)] if narrow else words
        table.add_row(Text(one_line(row.policy)), *cells, *verdicts)
    for column in table.columns:
        if str(column.header).startswith("True"):
            column.style = column.header_style = "cyan"
    return table


def _figures(row: Result) -> list[str]:
    lift = Lift.of(row)
    revenue = [row.estimate, row.lower_bound]
    lifts = [lift.estimate, lift.low, lift.high]
    if row.true_revenue is not None and row.true_lift is not None:
        revenue.append(row.true_revenue)
        lifts.append(row.true_lift)
    cells = [[money(value, row.logged_revenue) for value in revenue], [*map(lift.text, lifts)]]
    mark = ASSUMED if row.evidence == "assumed" else ""
    return [cell for estimate, *rest in cells for cell in (mark + estimate, *rest)]


def _items(row: Result) -> Table:
    headings = (x.replace(" as ", "\nas ").replace(" in ", "\nin ") for x in items.headings(row))
    table = new_table(*headings, of="Item")
    table.columns[0].header = Text(f"Item, under\n{one_line(row.policy)}")
    for name, cells in items.cells(row):
        table.add_row(Text(name), *cells)
    return table


def _arms(row: Result) -> Table:
    arms = row.arm_comparisons
    figures = [
        f"{per(row).title()}s",
        "Share",
        "Mean\nprice",
        sold_heading(row, "Bought"),
        "Revenue",
        "Lift",
        "at\nleast",
        "at\nmost",
    ]
    table = new_table(*figures, of="Arm, by\nrandomization alone")
    tested = sum(arm.n_quotes for arm in arms)
    for arm in arms:
        cells = [f"{arm.n_quotes:,}", share(arm.n_quotes / tested)]
        cells += [money(arm.mean_price), sold(arm.conversion, row)]
        cells.append(money(arm.revenue, arms[0].revenue))
        if lift := Lift.of_arm(arm, arms[0]):
            cells += map(lift.text, (lift.estimate, lift.low, lift.high))
        elif arm is arms[0]:
            cells.append("control")
        table.add_row(Text(one_line(arm.arm)), *cells)
    return table


def _who_pays_more(rows: Sequence[Result]) -> Table:
    table = new_table(of="Who pays more")
    table.add_column("Group", overflow="fold", max_width=32)
    for heading in ("Rows" if rows[0].per else "Quotes", "Mean price\nchange", "Gap"):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        name = row.policy
        for feature, alike in groupby(row.protected_groups, lambda group: group.feature):
            gap = sentences.gap(groups := list(alike))
            for group in groups:
                who = (Text(one_line(x)) for x in (name, f"{feature}: {group.label}"))
                table.add_row(*who, f"{group.n_quotes:,}", change(group.price_change), gap)
                name = gap = ""
    return table


def _conversion_and_profit(rows: Sequence[Result]) -> Table:
    with_profit = rows[0].profit is not None
    profit = ["Profit", "at\nleast", "Profit\nlift", "at\nleast", "at\nmost"]
    table = new_table(sold_heading(rows[0]), "at\nleast", *profit * with_profit)
    amounts = ["profit", "profit_lower_bound"]
    amounts += ["profit_lift", "profit_lift_lower_bound", "profit_lift_upper_bound"]
    for row in rows:
        cells = [sold(row.conversion, row), sold(row.conversion_lower_bound, row)]
        cells += [money(getattr(row, name), row.logged_revenue) for name in amounts * with_profit]
        table.add_row(Text(one_line(row.policy)), *cells)
    return table


def _margins(rows: Sequence[Result]) -> Table:
    margins = ["Margin\nfor noise", "Margin for\nextrapolation"]
    table = new_table(*margins, "Effective\nquotes", "Prices\nuntried", "Radius\nheadroom")
    for row in rows:
        table.add_row(
            Text(one_line(row.policy)),
            money(row.noise_margin, row.logged_revenue),
            money(row.extrapolation_margin, row.logged_revenue),
            f"{row.effective_sample_size:,.0f}",
            share(row.share_outside_logged),
            "" if row.radius_headroom is None else headroom(row.radius_headroom),
        )
    return table


def _method(rows: Sequence[Result]) -> Table:
    headings = ["Bound\nmethod", "Lift's\nstd. error", "Doubt\nleft open", "Set\naside"]
    table = new_table(*headings, "Clusters", "Quotes\nneeded")
    for row in rows:
        error = row.lift_standard_error
        shares = (row.assumed_share, row.variation_set_aside)
        table.add_row(
            Text(one_line(row.policy)),
            row.bound_method,
            "" if error is None else Lift.of(row).text(error).lstrip("+"),
            *("" if value is None else share(value) for value in shares),
            *("" if n is None else f"{n:,}" for n in (row.n_clusters, row.quotes_needed)),
        )
    return table


def _feature_biases(biases: Sequence[FeatureBias]) -> Table:
    table = new_table("Bias if it\nwere hidden", of="Feature")
    for each in sorted(biases, key=lambda each: -abs(each.bias)):
        table.add_row(Text(one_line(each.feature)), f"{abs(each.bias):.2f}")
    return table


def _baselines(rows: Sequence[Result]) -> Table:
    table = new_table("BOPE-B", *BASELINES.values(), "BOPE's\nbound")
    for row in rows:
        estimates: dict[str, float] = {each.name: each.estimate for each in row.baselines}
        values = [row.estimate, *map(estimates.get, BASELINES)]
        values += [each.lower_bound for each in row.baselines if each.name == "bope"]
        cells = ["" if value is None else money(value, row.logged_revenue) for value in values]
        table.add_row(Text(one_line(row.policy)), *cells)
    return table


def _advice(rows: Sequence[Row]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", overflow="fold", max_width=24)
    grid.add_column(overflow="fold")
    peers = evaluated(rows)
    for row in rows:
        if isinstance(row, Failure):
            words = row.error
        else:
            said = sentences.worth(row), sentences.remarks(row, peers), items.diversion(row)
            words = " ".join(filter(None, said))
        grid.add_row(Text(one_line(row.policy)), Text(one_line(words)))
    return grid


def _legend(rows: Sequence[Result]) -> str:
    first = rows[0]
    said = [
        f"Money is per {per(first)}. A safe bound holds with {confidence(first.epsilon)} "
        "confidence.",
        f"Lift is over {baseline_of(first)}"
        + (", and its range allows for comparing several policies." if len(rows) > 1 else "."),
    ]
    if any(row.evidence == "assumed" for row in rows):
        said.append(f"An estimate marked {ASSUMED} is an assumption more than a measurement.")
    if any(row.robustness is not None for row in rows):
        said.append(sentences.bias_unit(first))
    if first.true_revenue is not None:
        said.append("Only the simulator knows the true figures.")
    return " ".join(said)
