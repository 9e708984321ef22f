import numpy as np
import pytest

from bope_batch.quotes.files.reader import read_quote_file
from bope_batch.simulation.studies import false_warnings
from bope_batch.simulation.studies.effort import Effort
from tests import misleading


def counts(draws):
    table = false_warnings.summarize(draws).tables["counts"]
    return dict(table.query("Warned > 0")[["Warning", "Warned"]].to_numpy())


def test_sound_markets_raise_no_warning():
    draws = false_warnings.simulate(Effort(per_cell=6, cells=["3000"]))
    assert len(draws) == 6 and counts(draws) == {}


def test_a_files_fault_is_counted_in_it_and_in_its_samples(tmp_path):
    misleading.cents(np.random.default_rng(0), 1000).to_csv(tmp_path / "log.csv", index=False)
    file = read_quote_file(tmp_path / "log.csv", price="price", purchased="bought")
    assert counts(false_warnings.simulate(Effort(per_cell=2), file))["mixed_units"] == 3


@pytest.mark.parametrize("name", ["kz_credit.csv", "eu_insurance_renewal.csv"])
@pytest.mark.slow
def test_the_public_data_shows_none_of_the_faults_of_an_export(public_data, name):
    file = read_quote_file(public_data / name, price="price", purchased="purchased")
    found = counts(false_warnings.simulate(Effort(cells=[str(len(file.quotes))]), file))
    assert set(found) <= {"poor_fit", "unexplained_prices"}
