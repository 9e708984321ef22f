"""What estimation hands back."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from bope_batch.results.assumptions import Assumptions
from bope_batch.results.fields import LargeCount, Margin, Money, Share, Word
from bope_batch.results.reasons import Reason, Verdict
from bope_batch.results.shown import Shown

Basis = Literal["revenue", "profit"]
Evidence = Literal["randomized", "observed", "assumed"]
Per = Literal["offer", "row"]
Outcome = Literal["units", "items"]
BoundMethod = Literal["normal", "bernstein"]
WarningCode = Literal[
    "leaky_feature",
    "demand_rises_with_price",
    "unexplained_prices",
    "poor_fit",
    "paper_model",
    "policy_note",
    "ledger_note",
    "undeclared_test",
    "unbalanced_arms",
    "arms_disagree",
    "uncertain_pricing_rule",
    "repeat_customers",
    "price_after_answer",
    "open_quotes",
    "mixed_units",
    "large_order",
    "unusual_day",
    "only_sales",
    "sample_ratio_mismatch",
    "uneven_split",
    "group_stopped_buying",
    "customers_in_two_arms",
    "merged_spellings",
    "paired_by_position",
    "mixed_currencies",
    "repeated_quotes",
    "undeclared_role",
    "left_out_quotes",
    "missing_rows",
    "doubtful_feature",
    "doubtful_outcome",
    "doubtful_reading",
    "data_quality",
    "price_gap",
    "undeclared_menu",
    "worst_diversion",
    "missing_zeros",
]

WORTH_DAYS = 30  # a lift's worth is given for this many
FEWEST_IN_GROUP = 30  # quotes, for a group's own figure to count, as towards a gap


@dataclass(frozen=True)
class ModelWarning:
    """A reason to distrust a result."""

    code: Annotated[WarningCode, "the kind of warning"]
    message: Annotated[str, "the warning in words"]


def adding(
    known: Iterable[ModelWarning], found: Iterable[ModelWarning | None]
) -> tuple[ModelWarning, ...]:
    """What is known of a whole log, and then the other kinds of warning found in a part of it."""
    known = tuple(known)
    codes = {warning.code for warning in known}
    return known + tuple(each for each in found if each and each.code not in codes)


@dataclass(frozen=True)
class Baseline:
    """A comparison estimator's figures."""

    name: Annotated[Literal["lasso", "sppe", "bope"], "the estimator"]
    estimate: Annotated[Money, "its estimate of the policy's revenue"]
    lower_bound: Annotated[Money | None, "the Bernstein bound of its weights, if it has any"]


@dataclass(frozen=True)
class FeatureBias:
    """A yardstick for `robustness`: what a known feature would do if it were hidden."""

    feature: Annotated[str, "the feature"]
    bias: Annotated[float, "how far leaving it out would move the price sensitivity"]


@dataclass(frozen=True)
class ArmComparison:
    """One arm of a price test beside the control, by randomization alone and with no model."""

    arm: Annotated[str, "the arm's label"]
    n_quotes: Annotated[int, "its quotes"]
    mean_price: Annotated[Money, "their mean price"]
    conversion: Annotated[Share, "the share of them bought"]
    revenue: Annotated[Money, "what they earned"]
    lift: Annotated[Money | None, "that less the control's revenue; none for the control"] = None
    lift_lower_bound: Annotated[Money | None, "the lower bound on that lift"] = None
    lift_upper_bound: Annotated[Money | None, "the upper bound on that lift"] = None
    share: Annotated[Share | None, "its share of the test's quotes"] = None


@dataclass(frozen=True)
class ProtectedGroup:
    """The quotes with one value of a protected column, or with a range of them."""

    feature: Annotated[str, "the protected column"]
    label: Annotated[str, "the value or the range"]
    n_quotes: Annotated[int, "its quotes"]
    price_change: Annotated[float, "the mean of their changes on the baseline's price, as a share"]


@dataclass(frozen=True)
class ItemChange:
    """What a policy does to one item of a menu, per offer. The changes have no bounds."""

    item: Annotated[str, "the item, or `all others`"]
    n_rows: Annotated[int, "the rows that showed it"]
    price_change: Annotated[float, "its mean price over the baseline's, less 1"]
    logged_sales: Annotated[float, "what it sold at the logged prices"]
    sales_change: Annotated[float, "what it would sell, less what it does under the baseline"]
    logged_revenue: Annotated[Money, "what it earned at the logged prices"]
    lift: Annotated[Money, "its part in the lift in revenue"]
    profit_lift: Annotated[Money | None, "its part in the lift in profit"] = None
    moved_alone: Annotated[
        bool | None, "whether the log moved its price by itself; none if the policy leaves it"
    ] = None


def price_gaps(groups: Iterable[ProtectedGroup]) -> list[tuple[ProtectedGroup, ProtectedGroup]]:
    """For each protected column, the groups with the lowest and with the highest change."""
    by_column: dict[str, list[ProtectedGroup]] = {}
    for group in sorted(groups, key=lambda group: group.price_change):
        if group.n_quotes >= FEWEST_IN_GROUP:
            by_column.setdefault(group.feature, []).append(group)
    return [(own[0], own[-1]) for _, own in sorted(by_column.items()) if len(own) > 1]


def _as_share(amount: str, basis: Basis | None) -> property:
    def share(result: "Evaluation") -> float | None:
        value, whole = getattr(result, amount), result.baseline_earnings(basis)
        return value / whole if value is not None and whole is not None and whole > 0 else None

    return property(share, doc=f"`{amount}` as a share of what the baseline earns, if it earns.")


@dataclass(frozen=True, kw_only=True, repr=False)
class Evaluation(Shown):
    """One policy's result on one log. Money is per quote, or as `per` says. No field is ever NaN.

    Each `*_bound` is made to hold on its own with probability `1 - epsilon`. The verdict's two
    bounds are those of the lift named by `verdict_basis`, at the stricter `verdict_epsilon`.
    Profit fields are None without unit costs. Those with a default are absent from results that
    release 1.0 published.
    """

    n_quotes: Annotated[int, "the quotes evaluated"]
    epsilon: Annotated[float, "the chance allowed for any one bound to be wrong"]
    model: Annotated[Word, "the model of demand"]
    assumptions: Annotated[Assumptions | None, "what the safe model took on trust"]

    logged_revenue: Annotated[Money, "what the logged prices earned"]
    estimate: Annotated[Money, "what the policy would earn, by BOPE-B"]
    bern_estimate: Annotated[Money, "BOPE-Bern's estimate, from which the bound is measured"]
    lower_bound: Annotated[Money, "the safe bound on revenue, by BOPE-Bern; never below 0"]

    lift: Annotated[Money, "the policy's revenue less that of the baseline"]
    lift_lower_bound: Annotated[Money, "the least that the lift can safely be taken to be"]
    lift_upper_bound: Annotated[Money, "the most that the lift can safely be taken to be"]

    logged_conversion: Annotated[Share, "the share of quotes bought at the logged prices"]
    conversion: Annotated[Share, "the share that would be bought at the policy's prices"]
    conversion_lower_bound: Annotated[Share, "the safe bound on conversion"]

    logged_profit: Annotated[Money | None, "what the logged prices earned, less unit costs"]
    profit: Annotated[Money | None, "what the policy would earn, less unit costs"]
    profit_lower_bound: Annotated[Money | None, "the safe bound on profit"]
    profit_lift: Annotated[Money | None, "the policy's profit less that of the baseline"]
    profit_lift_lower_bound: Annotated[Money | None, "the lower bound on the lift in profit"]
    profit_lift_upper_bound: Annotated[Money | None, "the upper bound on the lift in profit"]

    verdict: Annotated[Verdict, "how the policy compares with the baseline"]
    verdict_basis: Annotated[Basis, "the lift that the verdict rests on"]
    verdict_epsilon: Annotated[float, "ε once adjusted for the number of comparisons"]
    verdict_lower_bound: Annotated[Money, "the lift's lower bound that decided the verdict"]
    verdict_upper_bound: Annotated[Money, "the lift's upper bound that decided the verdict"]
    radius_headroom: Annotated[
        float | None, "how many times looser assumptions undo a safe verdict"
    ]
    advice: Annotated[str, "the verdict in words, or what would settle it"]

    noise_margin: Annotated[Margin, "the part of `bern_estimate − lower_bound` that is noise"]
    extrapolation_margin: Annotated[Margin, "the rest, which pays for what the log cannot show"]
    rank_cap_margin: Annotated[Margin, "the part of that rest for a kernel's rank cap; 0 if safe"]
    effective_sample_size: Annotated[float, "how many equally weighted quotes would be as noisy"]
    share_outside_logged: Annotated[float, "the share of the policy's prices outside those logged"]
    solver_gap: Annotated[float, "the most that better weights could narrow a margin, as a share"]

    warnings: Annotated[tuple[ModelWarning, ...], "reasons to distrust the result"]
    baselines: Annotated[tuple[Baseline, ...], "the comparison estimators, if they were asked for"]

    baseline: Annotated[str | None, "what every lift is against; none for the logged prices"] = None
    price_change: Annotated[float | None, "the mean price over the baseline's, less 1"] = None
    baseline_revenue: Annotated[Money | None, "what the baseline earns"] = None
    baseline_profit: Annotated[Money | None, "what the baseline earns, less unit costs"] = None
    baseline_conversion: Annotated[Share | None, "the share bought at the baseline's prices"] = None

    evidence: Annotated[Evidence | None, "what the verdict rests on"] = None
    assumed_share: Annotated[float | None, "the share of doubt that the log leaves open"] = None
    robustness: Annotated[
        float | None, "the least hidden bias in price sensitivity that undoes a safe verdict"
    ] = None
    feature_biases: Annotated[tuple[FeatureBias, ...], "the bias from hiding each feature"] = ()
    variation_set_aside: Annotated[
        Share | None, "the share of price variation that follows the calendar, and is not used"
    ] = None
    arm_comparisons: Annotated[tuple[ArmComparison, ...], "a test's arms, the control first"] = ()
    n_clusters: Annotated[int | None, "the customers or days by which noise is clustered"] = None

    bound_method: Annotated[BoundMethod, "how the lifts and the verdict are bounded"] = "bernstein"
    standard_error: Annotated[Margin | None, "that of the estimate in the verdict's basis"] = None
    lift_standard_error: Annotated[Margin | None, "that of the lift in the verdict's basis"] = None
    tied_with_best: Annotated[
        bool | None, "whether it is the best candidate or cannot be told from it; none if alone"
    ] = None
    quotes_needed: Annotated[
        LargeCount | None, "about how many quotes would settle the verdict, if more can"
    ] = None
    worth_per_30_days: Annotated[
        float | None, "the verdict's lift on 30 days of the log's traffic, if times are known"
    ] = None
    worth_per_30_days_lower_bound: Annotated[float | None, "`verdict_lower_bound` likewise"] = None
    protected_groups: Annotated[
        tuple[ProtectedGroup, ...], "who pays more, by each protected column"
    ] = ()
    per: Annotated[Per | None, "what money is per and `n_quotes` counts, if not a quote"] = None
    outcome: Annotated[
        Outcome | None, "what conversion counts, if it is a number sold and no share"
    ] = None
    items: Annotated[tuple[ItemChange, ...], "what the policy does to each item of a menu"] = ()
    verdict_reason: Annotated[Reason | None, "why it has that verdict"] = None

    lift_share = _as_share("lift", "revenue")
    lift_share_lower_bound = _as_share("lift_lower_bound", "revenue")
    lift_share_upper_bound = _as_share("lift_upper_bound", "revenue")
    profit_lift_share = _as_share("profit_lift", "profit")
    profit_lift_share_lower_bound = _as_share("profit_lift_lower_bound", "profit")
    profit_lift_share_upper_bound = _as_share("profit_lift_upper_bound", "profit")
    verdict_share_lower_bound = _as_share("verdict_lower_bound", None)
    verdict_share_upper_bound = _as_share("verdict_upper_bound", None)

    def baseline_earnings(self, basis: Basis | None = None) -> float | None:
        """What the baseline earns, by default in the verdict's basis."""
        basis = basis or self.verdict_basis
        earned: float | None = getattr(self, f"baseline_{basis}")
        return getattr(self, f"logged_{basis}") if earned is None else earned


SHARES = [name for name, value in vars(Evaluation).items() if isinstance(value, property)]


class Results(Shown, dict[str, Evaluation]):
    """Each policy's `Evaluation`, by name. With one policy, its fields can be read off this too."""

    # What is shown beside the table.
    _notes: tuple[str, ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name not in Evaluation.__dataclass_fields__ and name not in SHARES:
            raise AttributeError(f"Results have no {name!r}.")
        if len(self) != 1:
            raise AttributeError(
                f"There are {len(self)} policies, so name one, as in results[NAME].{name}, or see "
                "them all with results.to_pandas()."
            )
        return getattr(next(iter(self.values())), name)
