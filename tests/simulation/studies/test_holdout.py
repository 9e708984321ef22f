import numpy as np
import pytest

from bope_batch.errors import InputError
from bope_batch.estimation.fitting import fit
from bope_batch.quotes.files.reader import read_quote_file
from bope_batch.simulation.studies.holdout import split, stratum_numbers
from bope_batch.simulation.studies.scoring import score


@pytest.fixture(scope="module")
def credit(public_data):
    return read_quote_file(public_data / "kz_credit.csv", price="price", purchased="purchased")


def small(tmp_path, rows):
    path = tmp_path / "test.csv"
    path.write_text("price,bought,Risk Band\n" + "\n".join(rows))
    return read_quote_file(path, price="price", purchased="bought")


def test_hidden_strata_are_weighted_by_their_share_of_the_log(tmp_path):
    low = ["1,1,a", "1,0,a", "1,0,a", "2,1,a", "2,0,a", "2,0,a", "3,1,a", "3,0,a"]
    quotes = small(tmp_path, [*low, "10,0,b", "10,1,b", "20,1,b", "30,1,b"])
    half = split(quotes, stratum_numbers(quotes, ["risk_band"]), "up")
    assert half.truth == pytest.approx(6 / 8 * 1.5 + 2 / 8 * 25)
    assert set(half.target_prices[:6]) == {3} and set(half.target_prices[6:]) <= {20, 30}


@pytest.mark.parametrize(("direction", "truth"), [("up", 7.5), ("down", 1.5)])
def test_a_quarter_is_hidden_at_the_end_that_prices_go_to(tmp_path, direction, truth):
    quotes = small(tmp_path, [f"{price},{int(price != 4)},a" for price in range(1, 9)])
    part = split(quotes, stratum_numbers(quotes, []), direction, 0.25)
    assert (part.logged.sum(), part.truth) == (6, truth)


def test_a_log_that_cannot_be_split_is_refused(tmp_path):
    quotes = small(tmp_path, ["1,1,a", "1,0,a", "2,0,b", "2,1,b"])
    with pytest.raises(InputError, match="--strata names 'risk'; give one of Risk Band"):
        stratum_numbers(quotes, ["risk"])
    with pytest.raises(InputError, match="stratum of line 2 has fewer than two"):
        split(quotes, stratum_numbers(quotes, ["Risk Band"]), "up")


@pytest.mark.parametrize(
    ("direction", "n", "truth", "error", "least"),
    [("up", 27_526, 0.616, 0.014, 0.2), ("down", 26_284, 0.450, 0.010, 0.33)],
)
def test_the_bound_holds_on_the_credit_experiment(credit, direction, n, truth, error, least):
    half = split(credit, stratum_numbers(credit, ["risk", "wave"]), direction)
    assert half.logged.sum() == n
    np.testing.assert_allclose([half.truth, half.standard_error], [truth, error], atol=6e-4)

    rows = half.logged
    fitted = fit(credit.features[rows], credit.prices[rows], credit.purchased[rows])
    assert least <= score(fitted, half.target_prices)[0]["lower_bound"] < truth
