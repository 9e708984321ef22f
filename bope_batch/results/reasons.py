"""Every state that a result can be in: its verdict, and what is said of it.

Estimation picks the state, and each display reads its words here, so none can disagree with a row.
"""

from dataclasses import dataclass
from typing import Literal

Verdict = Literal["safely_better", "safely_worse", "inconclusive", "too_little_data"]
Reason = Literal[
    "gain",
    "narrow_gain",
    "assumed_gain",
    "loss",
    "assumed_loss",
    "guardrail",
    "needs_quotes",
    "noisy",
    "small_difference",
    "needs_test",
    "unchanged",
    "voided",
    "few_quotes",
    "only_sales",
    "large_sale",
]


@dataclass(frozen=True)
class State:
    """`advice` is stored with the result. `label` is short, and is for a verdict that needs one."""

    verdict: Verdict
    label: str
    advice: str


_IF_ASSUMED = "if the assumed price sensitivity is right: the log says little about these prices."

STATES: dict[Reason, State] = {
    "gain": State("safely_better", "", "It safely earns more."),
    "narrow_gain": State(
        "safely_better", "", "It safely earns more, though not under much looser assumptions."
    ),
    "assumed_gain": State(
        "safely_better", "Better only by assumption", f"It earns more {_IF_ASSUMED}"
    ),
    "loss": State("safely_worse", "", "It safely earns less."),
    "assumed_loss": State("safely_worse", "", f"It earns less {_IF_ASSUMED}"),
    "guardrail": State(
        "inconclusive",
        "May lose too many sales",
        "Conversion may fall by more than the guardrail allows, so its gain does not count. Try a "
        "smaller change.",
    ),
    "needs_quotes": State(
        "inconclusive",
        "Needs more {per}s",
        "More {per}s will settle it: about {needed:,} in all{days}, if the estimate holds.",
    ),
    "noisy": State(
        "inconclusive",
        "Needs more {per}s",
        "More {per}s will narrow its range, which is still too wide to tell a gain from a loss.",
    ),
    "small_difference": State(
        "inconclusive",
        "Makes little difference",
        "Any gain or loss is small, and more {per}s are unlikely to show which it is.",
    ),
    "needs_test": State(
        "inconclusive",
        "Needs a price test",
        "Only a price test will settle it: the doubt comes from prices that were not tried on such "
        "customers. `bope design` plans the cheapest test.",
    ),
    "unchanged": State(
        "inconclusive", "Changes no price", "It charges {whose} prices, so its lift is 0."
    ),
    "voided": State(
        "inconclusive",
        "Voided by the warning",
        "No verdict can be trusted until the cause of the warning is mended.",
    ),
    "few_quotes": State(
        "too_little_data",
        "Needs more {per}s",
        "With {sales:,} of {n:,} {per}s {bought} there is too little to go on: a verdict needs "
        "{fewest} {per}s, with {each} {bought} and {each} not, so widen the window or merge "
        "segments.",
    ),
    "only_sales": State(
        "too_little_data",
        "Needs the refusals",
        "All {n:,} {per}s were bought, so add the offers that were refused.",
    ),
    "large_sale": State(
        "too_little_data",
        "Rests on one sale",
        "One sale brings {largest:.0%} of all revenue, so check its price or give such customers "
        "a segment of their own.",
    ),
}
