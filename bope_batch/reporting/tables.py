"""The tables of results and of curves."""

from collections.abc import Mapping, Sequence
from itertools import groupby

from bope_batch.reporting import items, sentences
from bope_batch.reporting.formatting import (
    BASELINES,
    VERDICTS,
    Earnings,
    Lift,
    Measured,
    change,
    headroom,
    money,
    one_line,
    per,
    rounded_down,
    share,
    sold,
    sold_heading,
    verdict_of,
)
from bope_batch.reporting.layout import Grid
from bope_batch.reporting.records import evaluated
from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import ArmComparison, Basis
from bope_batch.results.rows import Failure, Result, Row

ASSUMED = "~"
RANGE = ["at\nleast", "at\nmost"]


def leaderboard(rows: Sequence[Row]) -> Grid:
    """All money is in the verdict's basis. A simulator's truth takes the evidence's room."""
    results = evaluated(rows)
    basis = results[0].verdict_basis if results else "revenue"
    with_truth = any(row.true_lift is not None for row in rows)
    figures = [f"{basis.title()}\nestimate", "Safe\nbound", "Lift", *RANGE]
    figures += ["True\nlift"] * with_truth
    words = ["Verdict"] + ["Evidence"] * (any(row.evidence for row in results) and not with_truth)

    def cells(row: Row) -> list[str]:
        verdict = VERDICTS[verdict_of(row)]
        if isinstance(row, Failure):
            return [*[""] * len(figures), verdict]
        earned, lift = Earnings.of(row), Lift.of(row)
        own = [money(x, row.logged_revenue) for x in (earned.estimate, earned.bound)] + lift.cells
        if row.evidence == "assumed":
            own[0], own[2] = ASSUMED + own[0], ASSUMED + own[2]
        truth = "" if row.true_lift is None else lift.text(row.true_lift)
        return [*own, *[truth] * with_truth, verdict, row.evidence or ""]

    named = [[row.policy + " (live)" * bool(row.live_since), *cells(row)] for row in rows]
    return Grid(["Policy", *figures, *words], named, len(words))


def menu_items(row: Result) -> Grid:
    headings = (x.replace(" as ", "\nas ").replace(" in ", "\nin ") for x in items.headings(row))
    named = [[name, *cells] for name, cells in items.cells(row)]
    return Grid([f"Item, under\n{one_line(row.policy)}", *headings], named)


def arms(
    compared: Sequence[ArmComparison],
    measure: Measured,
    basis: Basis = "revenue",
    verdicts: Mapping[str, str] | None = None,
) -> Grid:
    """By randomization alone, with the control first."""
    tested, rows = sum(arm.n_quotes for arm in compared), []
    for arm in compared:
        cells = [f"{arm.n_quotes:,}", share(arm.n_quotes / tested), money(arm.mean_price)]
        cells += [sold(arm.conversion, measure), money(arm.revenue, compared[0].revenue)]
        lift = Lift.of_arm(arm, compared[0])
        cells += lift.cells if lift else ["control" * (arm is compared[0]), "", ""]
        rows.append([arm.arm, *cells, VERDICTS.get((verdicts or {}).get(arm.arm, ""), "")])
    figures = [f"{per(measure).title()}s", "Share", "Mean\nprice", sold_heading(measure, "Bought")]
    figures += [basis.title(), "Lift", *RANGE]
    if verdicts:
        # The notes on the log have the shares.
        rows = [[*row[:2], *row[3:]] for row in rows]
        return Grid(["Arm", figures[0], *figures[2:], "Verdict"], rows, 1)
    return Grid(["Arm", *figures], rows)


def curve(own: Curve, basis: Basis) -> Grid:
    rows = []
    for point in own.points:
        mark = ASSUMED * (point.evidence == "assumed" and point is not own.today)
        earned = point.estimate if basis == "revenue" else point.profit or 0.0
        estimate, *ends = Lift.of_point(own, point, basis).cells
        cells = [mark + sold(point.conversion, own), f"{mark}{point.elasticity:.1f}"]
        cells += [mark + money(earned, own.today.estimate), mark + estimate, *ends]
        rows.append([change(point.price_change), *cells, point.evidence * (point is not own.today)])
    figures = [sold_heading(own, "Bought"), "Elasticity", basis.title(), "Lift", *RANGE]
    return Grid(["Change\nin price", *figures, "Evidence"], rows, 1)


def tried_prices(own: Curve) -> Grid:
    rows = [
        [
            change(x.change),
            f"{x.n_quotes:,}",
            sold(x.conversion, own),
            sold(x.model_conversion, own),
        ]
        for x in own.well_tried
    ]
    headings = [f"{per(own).title()}s", sold_heading(own, "Bought"), "The model\nexpects"]
    return Grid(["Price, against\nthe usual one", *headings], rows)


def who_pays_more(results: Sequence[Result]) -> Grid:
    rows = []
    for row in results:
        for feature, alike in groupby(row.protected_groups, lambda group: group.feature):
            gap = sentences.gap(groups := list(alike))
            for number, group in enumerate(groups):
                cells = f"{group.n_quotes:,}", change(group.price_change), gap * (not number)
                whose = f"{row.policy}, " * (len(results) > 1)
                rows.append([f"{whose}{feature}: {group.label}", *cells])
    counted = "Rows" if results[0].per else "Quotes"
    return Grid(["Who pays more", counted, "Mean price\nchange", "Gap"], rows)


def conversion_and_money(results: Sequence[Result]) -> Grid:
    """With costs, it has the basis that the leaderboard lacks."""
    other: Basis = "revenue" if results[0].verdict_basis == "profit" else "profit"
    headings, rows = ["Policy", sold_heading(results[0]), RANGE[0]], []
    if results[0].profit is not None:
        headings += [other.title(), RANGE[0], "Lift", *RANGE]
    for row in results:
        cells = [row.policy, sold(row.conversion, row), sold(row.conversion_lower_bound, row)]
        if row.profit is not None and (lift := Lift.alone(row, other)):
            earned = Earnings.of(row, other)
            cells += [money(x, row.logged_revenue) for x in (earned.estimate, earned.bound)]
            cells += lift.cells
        rows.append(cells)
    return Grid(headings, rows)


def margins(results: Sequence[Result]) -> Grid:
    headings = ["Margin\nfor noise", "Margin for\nextrapolation", "Effective\nquotes"]
    rows = [
        [
            row.policy,
            money(row.noise_margin, row.logged_revenue),
            money(row.extrapolation_margin, row.logged_revenue),
            f"{row.effective_sample_size:,.0f}",
            share(row.share_outside_logged),
            "" if row.radius_headroom is None else headroom(row.radius_headroom),
            "" if row.robustness is None else rounded_down(row.robustness),
        ]
        for row in results
    ]
    return Grid(["Policy", *headings, "Prices\nuntried", "Headroom", "Hidden\nbias"], rows)


def method(results: Sequence[Result]) -> Grid:
    headings = ["Bound\nmethod", "Lift's\nstd. error", "Doubt\nleft open", "Set\naside"]
    rows = []
    for row in results:
        error = row.lift_standard_error
        cells = [row.bound_method, "" if error is None else Lift.of(row).text(error).lstrip("+")]
        shares = row.assumed_share, row.variation_set_aside
        cells += ("" if x is None else share(x) for x in shares)
        cells += ("" if n is None else f"{n:,}" for n in (row.n_clusters, row.quotes_needed))
        rows.append([row.policy, *cells])
    return Grid(["Policy", *headings, "Clusters", f"{per(results[0]).title()}s\nneeded"], rows)


def feature_biases(row: Result) -> Grid:
    biases = sorted(row.feature_biases, key=lambda each: -abs(each.bias))
    rows = [[each.feature, f"{abs(each.bias):.2f}"] for each in biases]
    return Grid(["Feature", "Bias if it\nwere hidden"], rows)


def other_estimators(results: Sequence[Result]) -> Grid:
    rows = []
    for row in (row for row in results if row.baselines):
        estimates: dict[str, float] = {each.name: each.estimate for each in row.baselines}
        values = [row.estimate, *map(estimates.get, BASELINES)]
        values += [each.lower_bound for each in row.baselines if each.name == "bope"]
        cells = ["" if value is None else money(value, row.logged_revenue) for value in values]
        rows.append([row.policy, *cells])
    return Grid(["Revenue by", "BOPE-B", *BASELINES.values(), "BOPE's\nbound"], rows)
