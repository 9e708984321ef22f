import pytest

from bope_batch.reporting import sentences
from tests.reporting.nights import BIASES, confirmed, day, result, winner


def test_lifts_are_said_to_be_against_the_baseline():
    row = winner(baseline="list_price", baseline_revenue=50.0)
    assert 'against the baseline "list_price", which would earn 50.00' in sentences.logged([row])


def test_an_old_confirmation_is_in_doubt_once_the_policy_safely_loses():
    assert "market may have changed" in sentences.confirmation(confirmed(verdict="safely_worse"))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (
            confirmed(),
            "It is confirmed: over 52,000 quotes since 2026-03-01, the lift is at least +0.4%.",
        ),
        (confirmed(confirmed=False, confirmed_lower_bound=-2.0), "not confirmed yet: over 52,000"),
        (winner(confirmed=False), "takes quotes made after the policy was fixed"),
    ],
)
def test_where_a_policy_stands_over_all_nights(row, words):
    assert words in sentences.confirmation(row)


def test_a_files_result_says_nothing_of_confirmation():
    assert sentences.remarks(winner(), [winner()]) == winner().advice


def test_a_verdict_is_set_beside_the_strongest_feature_of_either_sign():
    assert sentences.fragility(winner(robustness=0.81, feature_biases=BIASES)) == ""
    assert 'as "channel" were' in sentences.fragility(winner(robustness=0.5, feature_biases=BIASES))


def test_ties_name_the_policies_that_may_be_best():
    rows = [winner(name, tied_with_best=name != "d") for name in "abcd"]
    assert sentences.ties(rows).endswith('which is best of "a", "b" and "c".')
    assert sentences.ties(rows[2:]) == ""


def test_a_policy_judged_on_fewer_quotes_says_so_and_does_not_speak_for_the_segment():
    rows = [winner(n_quotes=900, trained_through=day(3)), result(variation_set_aside=0.62)]
    assert sentences.logged(rows).startswith("10,000 quotes")
    assert "62% of the price variation followed the calendar" in sentences.logged(rows)
    assert sentences.remarks(rows[0], rows).endswith("the 900 quotes made after 2026-03-04.")
