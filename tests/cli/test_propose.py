import json
import shlex
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bope_batch.warehouse import tables
from tests import browser
from tests.markets.segmented import segmented
from tests.pipeline.shops import NIGHT, Shop, simulate

FILE = ["log.csv", "--price", "paid", "--purchased", "won"]


@pytest.fixture
def log(command):
    log = segmented(8_000, np.random.default_rng(0), "two_kinds")
    times = log.roles["quoted_at"]
    log.features.assign(paid=log.prices, won=log.purchased, at=times).to_csv("log.csv", index=False)
    return log


def test_a_file_with_no_policy_gives_its_curve(log, command):
    points = json.loads(command("evaluate", *FILE, "--json", "--csv", "curve.csv").out)
    assert [x["lift"] for x in points] == pytest.approx(pd.read_csv("curve.csv")["lift"].tolist())
    for point in points:
        truth = log.true_lift((1 + point["change"]) * log.prices)
        assert point["lift_lower_bound"] <= truth <= point["lift_upper_bound"]
    assert "member" in command("evaluate", *FILE, "--report", "curve.html").out


def test_a_suggestion_and_a_test_of_it_are_policies_that_evaluate_takes(log, command):
    [found] = json.loads(command("suggest", *FILE, "--by", "Member", "--json").out)
    assert (found["verdict"], len(found["groups"])) == ("safely_better", 2)
    printed = " ".join(command("suggest", *FILE, "--by", "member").out.split())
    assert found["definition"]["expression"] in printed
    assert "4,000 quotes that the search never saw." in printed
    assert f"8,000 quotes, {log.purchased.mean():.1%}" in printed
    policy = ["--policy", found["expression"]]
    assert "No test is needed" in command("design", *FILE, *policy).out
    policy = ["--policy", "price * 1.3 if member else price"]
    [test] = json.loads(command("design", *FILE, *policy, "--lift", "0.03", "--json").out)
    assert test["quotes"] > 1_000 and test["cost"] >= 0
    assert test["days"] == pytest.approx(test["quotes"] / 8_000 * 28, abs=2)
    both = command("evaluate", *FILE, *policy, "--policy", test["expression"], "--json")
    whole, tested = json.loads(both.out)
    assert tested["price_change"] == pytest.approx(test["share"] * whole["price_change"], rel=0.2)
    assert (
        "No test settles it within 1 day" in command("design", *FILE, *policy, "--max-days", 1).out
    )


@pytest.mark.slow
def test_a_tested_price_past_the_limit_comes_first_with_the_command_that_takes_it(command):
    counts = {"variant": ["control", "test"], "price": [39, 59], "users": [40_000, 22_000]}
    pd.DataFrame(counts | {"bought": [796, 372]}).to_csv("my test.csv", index=False)
    flags = ["my test.csv", "--price", "price", "--purchased", "bought", "--count", "users"]
    first, line, *_ = command("suggest", *flags, "--arm", "variant", "--max-change=0.2").out.split(
        "\n\n"
    )
    assert first.startswith("The tested price 59.00 is safely better")
    assert line.endswith("--arm variant --prices 39,59")
    [found] = json.loads(command(*shlex.split(line)[1:], "--json", "--output", "new.csv").out)
    assert (found["expression"], found["verdict"]) == ("59", "safely_better")
    assert pd.read_csv("new.csv").to_numpy().tolist() == [[2, 39, 59], [3, 59, 59]]


@pytest.mark.slow
def test_the_frontier_and_who_pays_more_are_in_the_report(log, command, unavailable):
    if not browser.find_chromium():
        unavailable("Chromium is not installed")
    name = "<img src=x onerror=alert(1)>"
    quotes = pd.read_csv("log.csv")
    quotes.assign(member=quotes["member"].map({True: name, False: "no"})).to_csv(
        "log.csv", index=False
    )
    flags = ["--by", "member", "--frontier", "--protect", "channel", "--report", "r.html"]
    printed = command("suggest", *FILE, *flags).out
    assert "Safe revenue against conversion" in printed and "channel: broker" in printed
    with browser.chromium() as chromium:
        page = browser.new_page(chromium, 390)
        page.goto(Path("r.html").absolute().as_uri())
        assert name in page.inner_text("#rule") and "today" in page.inner_text("#frontier")
        assert page.evaluate("document.querySelector('#frontier img').naturalWidth") > 0
        assert "broker" in page.inner_text(".protected")
        assert page.locator("[onerror]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("kz_credit", "--randomized-by quote"),
        ("kz_credit", "--randomized-by quote --by risk --max-change 0.9"),
        (
            "eu_insurance_renewal",
            "--unit-cost prem_pure --verdict-basis profit --max-conversion-drop 0.02",
        ),
    ],
)
@pytest.mark.slow
def test_real_logs_get_a_safe_suggestion(command, public_data, name, flags):
    roles = "--price", "price", "--purchased", "purchased"
    printed = command("suggest", public_data / f"{name}.csv", *roles, *flags.split(), "--json")
    [found] = json.loads(printed.out)
    assert found["verdict"] == "safely_better" and found["groups"][0]["change"] > 0


@pytest.mark.slow
def test_a_suggestion_from_the_snapshot_is_registered_and_waits_for_fresh_quotes(command, tmp_path):
    live = {"expression": "price", "state": "live", "live_since": date(2025, 3, 1)}
    shop = Shop.open(tmp_path, n=4_000, policies={"today": live})
    assert "bope run" in command("suggest", fails=True).err
    shop.run()
    assert "is live" in command("suggest", "--add", "Today", fails=True).err
    assert "describes a file" in command("suggest", "--price", "paid", fails=True).err
    shop.execute(
        "DELETE FROM purchases WHERE quote_id IN (SELECT quote_id FROM quotes WHERE price > 105)"
    )
    shop.run()
    assert "after 2025-03-28" in command("suggest", "--add", "idea").err
    assert {x["name"]: x["state"] for x in shop.rows(tables.policies)} == {
        "idea": "candidate",
        "today": "live",
    }
    assert shop.run().ok and shop.results()["all", "idea"]["status"] == "waiting"
    shop.load(*simulate(300, seed=1, first="2025-03-29", days=7))
    shop.run(NIGHT + timedelta(days=7))
    row = shop.results()["all", "idea"]
    assert (row["n_quotes"], row["confirmed_quotes"]) == (300, 300)
    assert json.loads(command("design", "--policy", "idea", "--json").out)[0]["holdout"]["days"] > 0
