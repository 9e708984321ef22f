"""Weighing one span of the ledger on a fit."""

from dataclasses import replace

import numpy as np

from bope_batch.estimation.sequential.entries import count_entries, lift_entries
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.estimates import Fitted
from bope_batch.pipeline.nightly.entries import own_fault
from bope_batch.pipeline.nightly.plan import Posting
from bope_batch.pipeline.nightly.workspace import Workspace, load_prices
from bope_batch.quotes.days import Days
from bope_batch.results.ledger import VOID, Span


def weigh(config: Config, workspace: Workspace, fitted: Fitted | str, posting: Posting) -> Span:
    """The span with its entries. `fitted` is instead the reason why there is no fit."""
    span = posting.span
    if isinstance(fitted, str):
        return replace(span, doubt=fitted)
    quotes = fitted.quotes
    assert quotes.instants is not None
    target, baseline = (
        load_prices(workspace.store, workspace.as_of, digest) if digest else None
        for digest in (posting.target_hash, posting.baseline_hash)
    )
    counted = quotes.instants >= span.since
    for given in (x for x in (target, baseline) if x is not None):
        counted &= ~np.isnan(given[quotes.judged])
    if not counted.any():
        return span
    days = Days(config.source).codes(span.first_day, span.last_day, quotes.instants)
    try:
        part = replace(fitted, fit=fitted.fit.restricted(counted, days))
        # Any price will do for a quote that is left out.
        terms = part.terms(
            config.evaluation, None if baseline is None else np.nan_to_num(baseline, nan=1.0)
        )
        prices = part.fit.log.prices
        if target is not None:
            prices = part.target(np.nan_to_num(target, nan=1.0), terms)
        enter = lift_entries if posting.both_bounds else count_entries
        found = enter(part.fit, prices, terms, span.first_day)
    except Exception as error:
        return replace(span, doubt=own_fault(error))
    doubt = VOID if found.is_void else None
    return replace(span, days=found.days, evidence=found.evidence, doubt=doubt)
