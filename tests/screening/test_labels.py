import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from bope_batch.screening.arms import read_arms, split_warnings
from bope_batch.screening.spelling import read_labels

WORDS = st.lists(st.text("abéñÅ", min_size=1, max_size=4), min_size=1, max_size=3)
SPACES = st.sampled_from(["", " ", "  ", "\xa0", "\t", "\u200b"])


@given(WORDS, SPACES, SPACES, st.sampled_from(["NFC", "NFD", "NFKD"]))
def test_spaces_and_unicode_forms_never_make_a_new_label(words, between, around, form):
    plain = " ".join(words)
    other = unicodedata.normalize(form, around + between.join(words) + around)
    labels = read_labels(pd.Series([other, plain, plain, None, plain.swapcase()]))
    assert [labels.names[code] for code in labels.codes[:3]] == [plain] * 3
    assert labels.codes[3] == -1 and len(labels.names) == 2
    assert len(read_arms(pd.Series([other, plain.swapcase(), " "])).names) == 1


def test_a_space_between_digits_counts():
    assert len(read_labels(pd.Series(["1 1/2", "11/2"])).names) == 2


@pytest.mark.parametrize(("planned", "n"), [(50, 40), (50, 5000), (90, 300), (99, 20_000)])
def test_a_mismatch_is_what_an_exact_binomial_test_finds(planned, n):
    spread = (n * planned * (100 - planned)) ** 0.5 / 100
    counts = np.round(n * planned / 100 + spread * np.array([-6, -4, -2, 0, 2, 4, 6]))
    verdicts = set()
    for count in counts.clip(0, n).astype(int):
        arms = read_arms(pd.Series([0.0] * count + [1.0] * (n - count) + [None]))
        tails = (binomtest(count, n, planned / 100, side).pvalue for side in ("less", "greater"))
        found = list(split_warnings(arms, {0: planned, 1: 100 - planned}, None, None, None))
        assert bool(found) == (2 * min(tails) < 0.001)
        verdicts.add(bool(found))
    assert verdicts == {True, False}
