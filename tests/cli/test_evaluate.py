import csv
import json

import numpy as np
import pandas as pd
import pytest

import bope_batch
from bope_batch.cli import main
from bope_batch.results.assumptions import Assumptions

COLUMNS = ["--price", "premium", "--purchased", "bought"]


@pytest.fixture
def log(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        {"tier": rng.choice(["gold", "basic"], 200), "cost": rng.integers(5, 9, 200)}
    )
    log["premium"] = rng.uniform(15, 25, 200).round(2)
    log["bought"] = (rng.random(200) < 1.5 - log["premium"] / 20).astype(int)
    monkeypatch.chdir(tmp_path)
    log.to_csv("log.csv", index=False)
    return log


@pytest.fixture
def bope(capsys):
    def bope(*arguments, file="log.csv", columns=COLUMNS, fails=False):
        with pytest.raises(SystemExit) as end:
            main(["evaluate", str(file), *columns, *arguments])
        printed = capsys.readouterr()
        assert bool(end.value.code) == fails and "Traceback" not in printed.err, printed.err
        return printed

    return bope


def test_json_holds_what_the_python_call_gives_with_the_same_options(log, bope):
    printed = bope(
        *("--policy", "premium * 1.1 if tier == 'gold' else price", "--policy", "price", "--json"),
        *("--epsilon", "0.2", "--unit-cost", "cost", "--verdict-basis", "profit"),
        *("--price-sensitivity", "1,3", "--surprise", "2", "--demand-may-rise"),
        *("--max-conversion-drop", "0.01"),
    )
    tiered, unchanged = json.loads(printed.out)
    assumed = Assumptions(price_sensitivity=(1, 3), surprise=2, demand_falls_with_price=False)
    expected = bope_batch.evaluate_policies(
        bope_batch.fit(log[["tier", "cost"]], log["premium"], log["bought"], assumptions=assumed),
        {
            "tiered": log["premium"] * np.where(log["tier"] == "gold", 1.1, 1),
            "same": log["premium"],
        },
        epsilon=0.2,
        unit_costs=log["cost"],
        verdict_basis="profit",
        max_conversion_drop=0.01,
    )["tiered"]
    for name in ("estimate", "lower_bound", "profit", "verdict_lower_bound", "verdict", "advice"):
        assert tiered[name] == pytest.approx(getattr(expected, name))
    assert (unchanged["policy"], unchanged["n_quotes"], unchanged["lift"]) == ("price", 200, 0)
    assert "Using 200 of 200 rows. Features: tier, cost." in printed.err


def test_a_policy_file_gives_a_table_a_report_and_a_csv_in_which_names_stay_text(
    log, bope, tmp_path
):
    (tmp_path / "policies.toml").write_text(
        """policy = [
            {name = "=1+1", expression = "price * 2", cap = "price"},
            {name = "<script>x", expression = "21 if tier == 'Gold' else 20"},
            {name = "old", table = "scores", state = "retired"},
        ]"""
    )
    outputs = ["--details", "--report", "r.html", "--csv", "out/r.csv"]
    printed = bope("--policies", "policies.toml", *outputs)
    assert "=1+1" in printed.out and "<script>x" in printed.out
    assert "No quote has tier = 'Gold'" in printed.err
    report = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;script&gt;x" in report and "<script>x" not in report
    rows = list(csv.DictReader((tmp_path / "out/r.csv").read_text("utf-8-sig").splitlines()))
    assert [row["policy"] for row in rows] == ["'=1+1", "<script>x"]
    assert float(rows[0]["lift"]) == 0
    assert f"{float(rows[1]['conversion_lower_bound']):.1%}" in printed.out


def test_the_papers_model_and_baselines(log, bope):
    log.head(60).to_csv("log.csv", index=False)
    printed = bope("--policy", "price + 1", "--model", "paper", "--baselines", "--json")
    [row] = json.loads(printed.out)
    assert [baseline["name"] for baseline in row["baselines"]] == ["lasso", "sppe", "bope"]
    assert "paper_model" in [warning["code"] for warning in row["warnings"]]


def test_gurobi_names_the_native_solver_when_it_cannot_serve(log, bope):
    assert "native" in bope("--policy", "price + 1", "--solver", "gurobi", fails=True).err


DEGENERATE = {
    "nobody bought": (lambda log: log.assign(bought=0), "too_little_data"),
    "everybody bought": (lambda log: log.assign(bought=1), "too_little_data"),
    "three quotes": (lambda log: log.head(3), "too_little_data"),
    "one quote many times": (lambda log: log.iloc[[0] * 200], "too_little_data"),
    "one wild sale": (
        lambda log: pd.concat([log, log.head(1).assign(premium=1e7, bought=1)]),
        "too_little_data",
    ),
    "one price": (lambda log: log.assign(premium=20), "inconclusive"),
    "one price, no features": (lambda log: log[["bought"]].assign(premium=20), "inconclusive"),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_log_gets_possible_figures_and_no_confident_verdict(log, bope, name):
    spoil, verdict = DEGENERATE[name]
    log = spoil(log).round(2)
    log.to_csv("log.csv", index=False)
    printed = bope("--policy", "price * 1.05", "--policy", "price * 0.9", "--json")
    rows = json.loads(printed.out, parse_constant=pytest.fail)
    for row, factor in zip(rows, (1.05, 0.9), strict=True):
        assert row["logged_revenue"] == pytest.approx((log["premium"] * log["bought"]).mean())
        assert 0 <= row["lower_bound"] <= row["estimate"] <= factor * log["premium"].mean()
        assert row["lift_lower_bound"] <= row["lift"] <= row["lift_upper_bound"]
        assert row["verdict"] == verdict


def test_prices_from_a_cent_to_ten_million_get_bounds_around_the_truth(log, bope):
    # The purchases were drawn before these prices, so demand does not depend on them.
    chance, prices = 1.5 - log["premium"] / 20, np.geomspace(0.01, 1e7, 200).round(2)
    log.assign(premium=prices).to_csv("log.csv", index=False)
    printed = bope("--policy", "price * 1.05", "--policy", "price * 0.9", "--json")
    logged = (prices * chance).mean()
    for row, factor in zip(json.loads(printed.out), (1.05, 0.9), strict=True):
        assert 0 <= row["lower_bound"] < factor * logged
        assert row["lift_lower_bound"] < (factor - 1) * logged < row["lift_upper_bound"]


def test_a_log_delivered_twice_counts_once(log, bope):
    def results(quotes):
        quotes.to_csv("log.csv", index_label="quote_id")
        return json.loads(bope("--policy", "price * 1.05", "--json").out)

    assert results(pd.concat([log, log])) == results(log)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "price * 1,05"], "decimal point"),
        (["--policy", "price * 100"], "Policy 'price * 100': The policy gives 50 or more times"),
        (["--policy", "price - 100"], "(line 2: "),
        (["--policy", "lookup(tier, {'gold': 20})"], "missing or infinite price for"),
        (["--policy", "price * bought"], "no column 'bought'"),
        (["--policy", "cost * 3", "--features", "tier"], "Add the column to the features"),
        (["--epsilon", "90"], "epsilon: should be less than or equal to 0.5"),
        (["--epsilon", "nan"], "epsilon"),
        (["--price-sensitivity", "3"], "give two numbers"),
        (["--verdict-basis", "profit"], "--unit-cost"),
        (["--model", "paper", "--surprise", "2"], "takes no assumptions"),
        (["--memory-gb", "0.00001"], "Raise --memory-gb"),
        (["--csv", "./log.csv"], "would be overwritten"),
        (["--report", "."], "is a folder"),
    ],
)
def test_a_mistake_gets_one_message_before_any_fitting(log, bope, arguments, message):
    printed = bope("--policy", "price", "--json", *arguments, fails=True)
    assert message in printed.err and "Fitting" not in printed.err and printed.out == ""


def test_needs_a_policy_that_a_file_can_serve(log, bope, tmp_path):
    (tmp_path / "p.toml").write_text('policy = [{name = "a", table = "scores"}]')
    assert "expressions only" in bope("--policies", "p.toml", fails=True).err


def test_unchanged_insurance_prices_earn_what_was_observed(public_data, bope):
    file = public_data / "eu_insurance_renewal.csv"
    columns = ["--price", "price", "--purchased", "purchased"]
    policies = ["--policy", "price", "--policy", "price * 1.03"]
    printed = bope(*policies, "--json", file=file, columns=columns)
    [row, raised], quotes = json.loads(printed.out), pd.read_csv(file)
    observed = (quotes["price"] * quotes["purchased"]).mean()
    assert f"Features: {', '.join(quotes.columns[2:])}." in printed.err
    assert row["n_quotes"] == len(quotes) == 23_060
    assert row["estimate"] == pytest.approx(observed, rel=0.01)
    assert 0.97 * observed < row["lower_bound"] < observed
    # These prices were hardly ever varied, so the log cannot show that a rise is safe.
    assert raised["lower_bound"] < observed and raised["verdict"] == "inconclusive"
