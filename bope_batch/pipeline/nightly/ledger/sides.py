"""Which quotes a live policy priced, which were held out, and the comparison of the two."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bope_batch.estimation.problem import Mask
from bope_batch.estimation.sequential.holdout import find_periods, holdout_entries, unlike_in
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly.price_step import Pricer
from bope_batch.quotes import offers
from bope_batch.quotes.days import Days
from bope_batch.quotes.design import local_times
from bope_batch.results.ledger import Span
from bope_batch.screening.arms import described, find_arm, read_arms
from bope_batch.screening.menus import whole_offers
from bope_batch.screening.spelling import MISSING, shown
from bope_batch.warehouse.registry import Registered


@dataclass(frozen=True)
class Sides:
    """Masks over a segment's quotes.

    Attributes:
        priced: Those since the launch that the policy priced.
        held: Those of the holdout.
        launched: Those of the arms in which the policy priced any. An arm is compared whole, since
            nothing says which of the holdout's quotes the policy would have priced.
        doubt: Why the last two cannot be compared.
    """

    priced: Mask
    held: Mask
    launched: Mask
    doubt: str | None = None

    @classmethod
    def of(
        cls, quotes: pd.DataFrame, later: Mask, policy: Registered, others: Collection[str]
    ) -> Self:
        """`later` marks the quotes since the launch, and `others` names the other live policies."""
        by, nobody = quotes.get("priced_by"), np.zeros(len(later), dtype=bool)
        priced = later if by is None else later & (by == policy.name).to_numpy(bool)
        if "offer" in quotes:
            priced = whole_offers(offers.offer_codes(quotes), priced)
        if policy.holdout is None:
            return cls(priced, nobody, nobody)
        if "arm" not in quotes:
            remedy = "Name the column of arms as arm in [source.quotes]."
            return cls(priced, nobody, nobody, f"The holdout cannot be found. {remedy}")
        arms = read_arms(quotes["arm"].where(later))
        if (holdout := find_arm(arms, policy.holdout)) is None:
            found = f"The arms are {described(arms)}" if arms.names else "No quote has an arm"
            doubt = f"No quote is in the holdout {shown(policy.holdout)}. {found}."
            return cls(priced, nobody, nobody, doubt)
        held = arms.codes == holdout
        # Where only the holdout is labelled, the rest are the other side.
        own = np.setdiff1d(arms.codes[priced], [holdout, MISSING])
        launched = later & np.isin(arms.codes, own if len(own) else MISSING)
        priced = priced & (launched if by is None else ~held)
        if by is not None and (shared := (set(by[launched]) - set(by[held])) & set(others)):
            doubt = (
                f"Its arm also holds quotes that {shown(min(shared))} priced, and the holdout does "
                "not, so the two cannot be told apart. Give each launch an arm of its own."
            )
            return cls(priced, held, launched, doubt)
        return cls(priced, held, launched)


def plain_features(config: Config, quotes: pd.DataFrame, features: pd.DataFrame) -> pd.DataFrame:
    """With any item, and without the name of the pricing policy, which gives the side away."""
    if "item" in quotes:
        features = features.assign(**{str(config.source.quotes.item): quotes["item"]})
    name = (config.source.quotes.priced_by or "").casefold()
    return features[[column for column in features if str(column).casefold() != name]]


def beside_holdout(config: Config, pricer: Pricer, span: Span, sides: Sides) -> Span:
    """The span with its entries, or with the reason why it has none."""
    source, times = config.source, pricer.instants[span.segment]
    if sides.doubt:
        return replace(span, doubt=sides.doubt)
    for warning in pricer.snapshot.manifest.coded_warnings:
        if warning.code == "sample_ratio_mismatch":
            return replace(span, doubt=warning.message)
    is_compared = (sides.held | sides.launched) & (times >= span.since)
    if not is_compared.any():
        return span
    quotes, features = (part[is_compared] for part in pricer.snapshot.segment(span.segment))
    money, first = (
        offers.earnings(quotes, config.evaluation.verdict_basis),
        offers.first_rows(quotes),
    )
    features = plain_features(config, quotes, features).iloc[first]
    quotes, rows = offers.as_offers(quotes), np.flatnonzero(is_compared)[first]
    held, days = sides.held[rows], Days(source).codes(span.first_day, span.last_day, times[rows])
    customers = quotes["customer_id"].to_numpy() if "customer_id" in quotes else None
    periods, lot_days = find_periods(days, times[rows], held), None
    if source.randomized_by == "day":
        local = local_times(quotes, source.timezone)
        assert local is not None
        periods, lot_days = np.zeros_like(periods), pd.factorize(local.dt.date)[0]
    clusters = customers if lot_days is None else lot_days
    if feature := unlike_in(features, held, periods, clusters):
        return replace(
            span,
            doubt=f"The holdout differs from the policy's side in {feature!r} by more than chance. "
            "Draw it by lot, or take that column out of the features if the launch sets it.",
        )
    entries = holdout_entries(
        money,
        quotes["purchased"].to_numpy(bool),
        held,
        sides.priced[rows] & ~held,
        periods=periods,
        days=days,
        first_day=span.first_day,
        customers=customers,
        lot_days=lot_days,
    )
    return replace(span, days=entries, evidence="randomized")
