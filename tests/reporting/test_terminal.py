import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

from bope_batch.reporting.formatting import Lift, money
from bope_batch.reporting.layout import Grid, as_text, show
from bope_batch.reporting.records import Night
from bope_batch.reporting.terminal import night_answer
from tests.reporting.nights import BIASES, HOSTILE, arms, day, failure, result, winner


def printed(rows, details=False, **console):
    text = io.StringIO()
    blocks = night_answer(Night(title="", rows=rows), details=details)
    show(blocks, Console(file=text, color_system=None, **{"width": 80, **console}))
    return text.getvalue()


def test_the_table_gives_each_policys_figures_verdict_and_advice():
    lines = [line.split() for line in printed([failure("odd"), winner("best")]).splitlines()]
    assert ["best", "105.00", "100.00", "+3.0%", "+1.0%", "+5.0%", "safely", "better"] in lines
    assert ["odd", "failed"] in lines
    assert ['"odd":', "No", "column", "'tier'."] in lines


def test_names_stay_text_and_cannot_drive_the_terminal():
    text = printed([result(name) for name in HOSTILE] + [result(segment="a\x1b[2Jb")])
    assert all(name in text for name in HOSTILE)
    assert "\x1b" not in text


def test_a_name_keeps_the_joiners_that_spell_it():
    assert "می\u200cخرم" in printed([result("می\u200cخرم")])


def test_details_add_conversion_profit_and_what_the_bound_rests_on():
    profit = {"logged_profit": 20.0, "profit": 24.0, "profit_lower_bound": 21.0, "profit_lift": 4.0}
    profit |= {"profit_lift_lower_bound": 1.0, "profit_lift_upper_bound": 7.0}
    text = printed([winner("best", **profit), failure("odd")], details=True)
    lines = [line.split() for line in text.splitlines()]
    assert ["best", "48.0%", "45.0%", "24.00", "21.00", "+20.0%", "+5.0%", "+35.0%"] in lines
    assert ["best", "3.00", "2.00", "8,000", "1.0%", "2.5×"] in lines


def test_a_narrow_terminal_cuts_no_figure():
    text = printed([result("a long name " * 5, 12_345_678.0)], width=40, force_terminal=True)
    assert "12,345,678" in text and "…" not in text


def test_a_verdict_on_profit_shows_no_figure_of_revenue_in_its_table():
    profit = {"logged_profit": 20.0, "profit": 24.0, "profit_lower_bound": 21.0, "profit_lift": 4.0}
    text = printed([winner(verdict_basis="profit", **profit)])
    assert "up 24.00 21.00 +20.0% +5.0% +25.0% safely better" in " ".join(text.split())
    assert "Revenue" not in text and "105.00" not in text


def test_hidden_biases_headroom_the_legend_and_live_rows_wait_for_the_details():
    rows = [winner(robustness=1.239, feature_biases=BIASES), winner("old", live_since=day(0))]
    brief, full = (printed(rows, details) for details in (False, True))
    for words in ("1.23", "2.5×", "Money is per quote", "old (live)"):
        assert words in full and words not in brief


FIGURES = st.lists(st.integers(0, 10**12).map("{:,}".format), min_size=12, max_size=12)


@given(
    st.lists(st.tuples(st.text("ab 語", max_size=120), FIGURES), min_size=1, max_size=3),
    st.integers(1, 12),
)
def test_any_table_fits_80_columns_and_keeps_every_figure_whole(named, count):
    rows = [[name, *figures[:count], "too little data", "randomized"] for name, figures in named]
    text = as_text([Grid(["Policy", *["at\nleast"] * count, "Verdict", "Evidence"], rows, 2)])
    assert max(map(cell_len, text.splitlines())) <= 80
    assert {cell for row in rows for cell in row[1:-2]} <= {*text.split()}
    assert text.count("too little data") == text.count("randomized") == len(rows)


def test_a_lift_over_nothing_is_in_money():
    assert Lift.of(result(logged_revenue=0.0)).text(2.0) == "+2.00"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0.00"),
        (-0.0, "0.00"),
        (0.00123456, "0.00123"),
        (323.456, "323.46"),
        (1e7, "10,000,000"),
    ],
)
def test_money_keeps_its_meaning_at_any_size(value, text):
    assert money(value) == text


def test_evidence_stands_by_each_verdict_and_an_assumed_estimate_is_marked():
    rows = [winner("a", evidence="observed"), result("b", evidence="assumed")]
    lines = [" ".join(line.split()) for line in printed(rows).splitlines()]
    assert "a 105.00 100.00 +3.0% +1.0% +5.0% safely better observed" in lines
    assert "b ~105.00 100.00 ~+2.0% -1.0% +5.0% inconclusive assumed" in lines
    narrow = printed(rows, width=56, force_terminal=True)
    assert "assumed" in narrow and max(map(len, narrow.splitlines())) <= 56


def test_arms_are_measured_from_the_control_and_details_give_the_method():
    row = winner(arm_comparisons=arms("[red]"), feature_biases=BIASES, bound_method="normal")
    lines = [" ".join(line.split()) for line in printed([row], details=True).splitlines()]
    assert "[red] 500 50.0% 160.00 50.0% 84.00 +5.0% -1.0% +11.0%" in lines
    assert {"up normal", "channel 0.80"} <= set(lines)


def test_stale_results_say_so_first():
    assert printed([winner(stale=True)]).startswith("These results are stale")
