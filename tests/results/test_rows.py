import json
from dataclasses import replace

import numpy as np
import pytest

from bope_batch import Assumptions, InputError
from bope_batch.results.evaluation import Evaluation
from bope_batch.results.fields import Kind, declared
from bope_batch.results.rows import STORED, parse_row, plain_row
from bope_batch.results.track_record import TrackRecord
from tests.reporting.nights import day, failure, result


def test_a_declaration_gives_the_type_the_unit_and_the_meaning():
    fields = declared(Evaluation)
    profit = fields["profit"]
    assert (profit.type, profit.kind, profit.optional) == (float, Kind.MONEY, True)
    assert fields["verdict_basis"].choices == ("revenue", "profit")
    assert "message" in declared(fields["warnings"].type)


def test_every_stored_field_says_what_it_means():
    details = [declared(field.type) for field in STORED.values() if field.repeated]
    for fields in (STORED, declared(TrackRecord), *details):
        assert [name for name, field in fields.items() if not field.meaning] == []


@pytest.mark.parametrize(
    "row", [result(warnings=[{"code": "poor_fit", "message": "é"}]), failure()]
)
def test_a_row_comes_back_from_json_as_it_was(row):
    row = replace(row, as_of=day(0))
    assert parse_row(json.loads(json.dumps(plain_row(row), default=str))) == row


def test_numpys_numbers_become_pythons_and_must_be_finite():
    row = result(n_quotes=np.int64(7), lift=np.float32(2), backfill=np.True_)
    assert (type(row.n_quotes), type(row.lift), type(row.backfill)) == (int, float, bool)
    with pytest.raises(ValueError, match="finite"):
        result(lift=np.nan)


@pytest.mark.parametrize("bad", [-0.1, float("nan"), float("inf"), "1", None, True])
def test_a_hidden_sensitivity_is_a_plain_number(bad):
    with pytest.raises(InputError, match=r"hidden_sensitivity is .*from 0 to 100"):
        Assumptions(hidden_sensitivity=bad)


def test_a_word_is_not_taken_for_a_stable_market():
    with pytest.raises(InputError, match="stable_market is 'false'"):
        Assumptions(stable_market="false")
    given = Assumptions(stable_market=np.True_, hidden_sensitivity=np.float32(1))
    assert json.dumps([given.stable_market, given.hidden_sensitivity]) == "[true, 1.0]"
