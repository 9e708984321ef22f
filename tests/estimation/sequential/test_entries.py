from datetime import date

import numpy as np
import pytest

from bope_batch import evaluate_policy, fit
from bope_batch.estimation.evaluation import read_terms
from bope_batch.estimation.sequential.boundary import Sums
from bope_batch.estimation.sequential.confirmation import confirm
from bope_batch.estimation.sequential.entries import count_entries, lift_entries
from tests.estimation.logs import shop

FIRST = date(2026, 3, 1)


def entries(fitted, drawn, days, counted=None, enter=count_entries, **options):
    span = fitted.restricted(np.ones(len(days), bool) if counted is None else counted, days)
    return enter(
        span, span.log.snapped(0.95 * drawn.prices), read_terms(span, **options), FIRST
    ).days


@pytest.mark.parametrize("kind", ["plain", "customers", "paper"])
def test_the_days_add_up_to_the_spans_own_figures(kind):
    n = 300 if kind == "paper" else 4_000
    drawn, days = shop(n, sensitivity=5), np.arange(n) % 8
    options = {"customers": {"customers": np.arange(n) // 3}, "paper": {"model": "paper"}}
    fitted = fit(*drawn.log, **options.get(kind, {}))
    found, once = (
        entries(fitted, drawn, days, enter=lift_entries),
        evaluate_policy(fitted, 0.95 * drawn.prices),
    )
    assert [x.n_quotes for x in found] == np.bincount(days).tolist()
    assert sum(x.lift for x in found) / n == pytest.approx(once.lift)
    assert sum(x.earned for x in found) / n == pytest.approx(once.logged_revenue)
    gain = Sums.of([x.gain for x in found])
    assert gain.lower(0.1)[-1] / n <= once.lift_lower_bound + 1e-9
    if once.bound_method == "normal":
        assert gain.one_look(0.1)[-1] / n == pytest.approx(once.lift_lower_bound, rel=0.02)


def test_a_span_reads_no_outcome_outside_it_but_through_the_fit():
    drawn, days = shop(3_000, sensitivity=5), np.arange(3_000) // 500
    before = Sums.of([x.gain for x in entries(fit(*drawn.log), drawn, days, days < 3)])
    drawn.purchased[days >= 3] = np.random.default_rng(0).permutation(drawn.purchased[days >= 3])
    after = Sums.of([x.gain for x in entries(fit(*drawn.log), drawn, days, days < 3)])
    assert after.total[-1] == pytest.approx(before.total[-1], abs=0.5 * before.noise[-1] ** 0.5)


def test_days_on_which_prices_did_not_vary_do_not_repeat_the_one_on_which_they_did():
    days = np.arange(14_000) // 2_000
    drawn = shop(14_000, sensitivity=6, noise=np.where(days == 3, 0.15, 0))
    fitted = fit(*drawn.log)
    found = entries(fitted, drawn, days)
    assert evaluate_policy(fitted, 0.95 * drawn.prices).verdict == "safely_better"
    assert found[3].gain.quotes > 0.8 * 14_000 and not confirm(found, 0.1).confirmed


def test_a_guardrail_is_entered_beside_the_gain():
    drawn, days = shop(8_000, sensitivity=5), np.arange(8_000) % 10
    found = entries(fit(*drawn.log), drawn, days, max_conversion_drop=0.0)
    truth = drawn.demand(0.95 * drawn.prices).sum() - drawn.demand(drawn.prices).sum()
    assert sum(x.guardrail.estimate for x in found) == pytest.approx(truth, rel=0.2)
    assert confirm(found, 0.1).confirmed
