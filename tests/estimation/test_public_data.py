import numpy as np
import pandas as pd
import pytest

from bope_batch import evaluate


@pytest.fixture
def insurance(public_data):
    features = pd.read_csv(public_data / "eu_insurance_renewal.csv")
    return features, features.pop("price"), features.pop("purchased")


def test_the_insurance_bound_hardly_depends_on_how_premiums_are_scaled(insurance):
    features, prices, purchased = insurance
    premiums = [name for name in features.select_dtypes(float) if name.startswith("prem_")]
    assert "prem_last" in premiums
    plain, logged = (
        evaluate(table, prices, purchased, 1.03 * prices)
        for table in (features, features.assign(**np.log(features[premiums])))
    )
    assert logged.lower_bound == pytest.approx(plain.lower_bound, abs=plain.noise_margin)
    assert plain.solver_gap <= 0.01


def test_the_gap_is_small_when_nearly_every_weight_is_at_its_limit(insurance):
    assert evaluate(*insurance, insurance[1]).solver_gap <= 0.01
