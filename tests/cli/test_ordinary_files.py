"""Logs as businesses export them, through `bope evaluate`, against their true lift."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.markets.ordinary import ORDINARY

HEADERS = {"quoted_at": "created", "arms": "variant", "customers": "account", "quantities": "units"}


@pytest.fixture
def judge(command):
    """Write a market's log, and give a 5% rise's true lift, its row and the messages."""

    def run(market, *flags, n=12_000, edit=lambda frame: frame):
        log = ORDINARY[market](n, np.random.default_rng(0))
        roles = {name: np.asarray(log.roles[x]) for x, name in HEADERS.items() if x in log.roles}
        frame = log.features.assign(price=log.prices, won=log.purchased.astype(int), **roles)
        edit(frame).to_csv("log.csv", index=False)
        columns = ["log.csv", "--price", "price", "--purchased", "won"]
        printed = command("evaluate", *columns, "--policy", "price * 1.05", "--json", *flags)
        [row] = json.loads(printed.out)
        return log.true_lift(1.05 * log.prices), row, " ".join(printed.err.split())

    return run


def holds(truth, row):
    return row["lift_lower_bound"] <= truth <= row["lift_upper_bound"]


@pytest.mark.parametrize("market", ["calendar/step", "calendar/lunch", "calendar/staggered"])
def test_the_files_time_is_used_unasked_unless_the_market_is_called_stable(judge, market):
    truth, row, said = judge(market)
    assert "'created' is used as the time" in said
    assert holds(truth, row) and row["evidence"] == "assumed"
    assert row["variation_set_aside"] > 0.95
    _, trusting, _ = judge(market, "--stable-market")
    assert trusting["lift"] > 0 > truth and trusting["evidence"] == "observed"


def test_a_tests_label_is_pointed_out_and_once_declared_keeps_the_test(judge):
    truth, erased, said = judge("test/by_quote")
    assert "--arm" in said and erased["verdict"] == "inconclusive"
    _, row, _ = judge("test/by_quote", "--arm", "variant")
    assert (erased["evidence"], row["evidence"]) == ("assumed", "randomized")
    assert holds(truth, row) and row["lift_lower_bound"] > erased["lift_lower_bound"] / 1.5
    assert row["lift"] == pytest.approx(truth, rel=0.3)


def test_accounts_are_pointed_out_and_all_their_quotes_can_be_kept(judge):
    def lettered(frame):
        return frame.assign(account="K-" + frame["account"].astype(str))

    _, _, said = judge("accounts/contracts", edit=lettered)
    assert "--customer 'account'" in said
    _, first, said = judge("accounts/contracts", "--customer", "account")
    assert first["n_quotes"] == 150 and "--repeat-quotes all" in said
    truth, row, _ = judge("accounts/contracts", "--customer", "account", "--repeat-quotes", "all")
    assert (row["n_quotes"], row["n_clusters"]) == (12_000, 150) and holds(truth, row)


def test_order_sizes_are_pointed_out_and_turn_a_gain_into_a_loss(judge):
    _, by_quote, said = judge("orders/two_sizes")
    assert "--quantity 'units'" in said and by_quote["lift"] > 0
    truth, row, _ = judge("orders/two_sizes", "--quantity", "units")
    assert row["verdict"] == "safely_worse" and row["lift"] == pytest.approx(truth, rel=0.3)


def test_discretion_is_covered_at_its_true_bias(judge):
    bias = ORDINARY["discretion/hesitant"](100, np.random.default_rng(0)).hidden_sensitivity
    truth, naive, _ = judge("discretion/hesitant")
    assert naive["evidence"] == "observed" and naive["lift_lower_bound"] > truth
    assert naive["robustness"] is None or naive["robustness"] < bias
    assert holds(*judge("discretion/hesitant", "--hidden-sensitivity", bias)[:2])


def test_an_offer_made_after_the_answer_withholds_the_verdict(judge):
    _, row, said = judge("follow_up/exact", n=4_000)
    assert row["verdict"] == "inconclusive" and "next_offer" in said


def test_a_policy_is_judged_after_its_training_and_against_its_baseline(judge):
    flags = ["--trained-through", "2026-05-17", "--baseline", "price * 1.05"]
    _, row, _ = judge("steady/randomized", *flags, n=2_000)
    later = pd.to_datetime(pd.read_csv("log.csv")["created"]) >= "2026-05-18"
    assert 0 < row["n_quotes"] == later.sum() < 2_000
    assert (row["baseline"], row["lift"]) == ("price * 1.05", 0)


def test_counts_words_and_stata_give_the_rows_of_the_plain_file(command):
    counts = pd.DataFrame({"tier": list("aabb"), "price": [10.0, 12] * 2, "quotes": 200})
    counts["won"] = [90, 70, 50, 45]
    plain = counts.loc[counts.index.repeat(200)].drop(columns="quotes").reset_index(drop=True)
    plain["won"] = (plain.index % 200 < plain["won"]).astype(int)
    worded = plain.assign(won=plain["won"].map({1: "Closed Won", 0: "Closed Lost"}))
    plain.to_csv("plain.csv", index=False)
    plain.to_stata("plain.dta", write_index=False)
    pd.concat([worded, worded[:9].assign(won="Proposal")]).to_csv("words.csv", index=False)
    subtotal = pd.DataFrame({"tier": ["a Total"], "price": 11.0, "quotes": 400, "won": 160})
    pd.concat([counts[:2], subtotal, counts[2:]]).to_csv("counts.csv", index=False)

    def figures(file, *flags):
        flags = ["--price", "price", "--purchased", "won", "--policy", "11", "--json", *flags]
        [row] = json.loads(command("evaluate", file, *flags).out)
        return [row[name] for name in ("n_quotes", "logged_revenue", "lift", "lift_lower_bound")]

    expected = pytest.approx(figures("plain.csv"))
    assert figures("plain.dta") == expected
    assert figures("counts.csv", "--count", "quotes") == expected
    assert figures("words.csv", "--sale", "Closed Won", "--open", "Proposal") == expected
    worded.assign(won=None).to_csv("none.csv", index=False)
    flags = "--price", "price", "--purchased", "won", "--sale", "Closed Won"
    assert "'won' is empty" in command("evaluate", "none.csv", *flags, fails=True).err


@pytest.mark.parametrize(
    ("name", "start", "kind"), [("a.rds", b"\x1f\x8b\x08", "R"), ("a.sav", b"$FL2", "SPSS")]
)
def test_files_of_r_and_spss_are_told_by_name(command, tmp_path, name, start, kind):
    (tmp_path / name).write_bytes(start + bytes(200))
    said = command("evaluate", name, "--price", "p", "--purchased", "y", fails=True).err
    assert f" {kind} " in said and "csv" in said.lower()
