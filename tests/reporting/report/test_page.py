import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from bope_batch.quotes.validation import REASONS
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.reporting.alerts.triggers import alert_after_run
from bope_batch.reporting.reading import read_night
from bope_batch.reporting.records import Alert, Night
from bope_batch.reporting.report import charts
from bope_batch.reporting.report.page import render_report, write_report
from bope_batch.warehouse.schema import open_warehouse
from tests.browser import chromium, find_chromium, new_page
from tests.reporting.nights import (
    HOSTILE,
    arms,
    confirmed,
    day,
    failure,
    publish,
    record,
    result,
    slump,
    winner,
)

SCRIPT, FORMULA, ATTRIBUTE, TEMPLATE = HOSTILE
LONG = "x" * 100
DROP = Alert(as_of=day(0), kind="drop", state="raised", title="Drop", body="It fell.")


@pytest.fixture(scope="module")
def browser(unavailable):
    if not find_chromium():
        unavailable("Chromium is not on the PATH")
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def report_file(tmp_path_factory):
    """Five nights, with hostile text wherever a user's text goes, and a slump on the last."""
    folder = tmp_path_factory.mktemp("report")
    engine = open_warehouse(f"sqlite:///{folder / 'bope.db'}")
    warning = {"number": 0, "code": "leaky_feature", "message": f"{SCRIPT} leaks."}
    baselines = [{"name": "bope", "estimate": 99.0, "lower_bound": 91.5}]
    worse = {"verdict": "safely_worse", "verdict_lower_bound": -6.0, "verdict_upper_bound": -2.0}
    grounds = {"evidence": "observed", "robustness": 0.9, "baseline": ATTRIBUTE}
    grounds |= {
        "feature_biases": [{"feature": SCRIPT, "bias": 0.3}],
        "arm_comparisons": arms(SCRIPT),
    }
    for number in range(5):
        rows = [
            confirmed(SCRIPT, warnings=[warning], baselines=baselines, **grounds),
            (slump if number == 4 else result)(FORMULA),
            result(ATTRIBUTE, lift=-4.0, advice=SCRIPT, **worse),
            result(LONG, verdict_lower_bound=-90.0, verdict_upper_bound=400.0),
            failure(TEMPLATE, error=ATTRIBUTE),
            result("elsewhere", segment=SCRIPT),
        ]
        publish(engine, number, rows)
        alert_after_run(engine, AlertSettings(), day(number))
    write_report(read_night(engine, reason_words=REASONS), folder / "report.html")
    return folder / "report.html"


@pytest.fixture(scope="module", params=[1280, 375], ids=["desktop", "phone"])
def page(request, browser, report_file):
    page = new_page(browser, request.param)
    page.asked_for, page.complaints = [], []
    page.on("request", lambda sent: page.asked_for.append(sent.url))
    page.on("console", lambda message: page.complaints.append(message.text))
    page.goto(report_file.as_uri())
    page.folded = page.locator("#data-quality p").first.is_hidden()
    for fold in page.locator(".fold > summary").all():
        fold.click()
    return page


def test_the_page_requests_nothing_and_draws_every_plot(page, report_file):
    assert page.asked_for == [report_file.as_uri()]
    assert page.complaints == []
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 11


def test_hostile_names_stay_text(page):
    assert page.locator("script, [onerror]").count() == 0
    assert set(page.locator(".policy").all_inner_texts()) == {*HOSTILE, LONG, "elsewhere"}
    assert page.inner_text("#next .answer").startswith(f'Launch "{SCRIPT}"')
    assert f'The safe bound of "{FORMULA}" fell 20%' in page.inner_text("#alerts")


def test_nothing_spills_out_of_the_window_or_its_card(page):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    cards = "[...document.querySelectorAll('.card')]"
    assert page.evaluate(f"{cards}.filter(c => c.scrollWidth > c.clientWidth).length") == 0


def test_intervals_lie_where_their_figures_say(page):
    def in_plot(verdict):
        plot = page.locator(f".plot.{verdict}")
        zero, bar = (plot.locator(part).bounding_box() for part in (".zero", ".range"))
        return bar["x"] - zero["x"], bar["x"] + bar["width"] - zero["x"]

    ends = [*in_plot("safely_better"), *in_plot("safely_worse")]
    pixels_per_percent = ends[1] / 5
    assert pixels_per_percent > 5
    assert [end / pixels_per_percent for end in ends] == pytest.approx([1, 5, -6, -2], abs=0.1)
    assert page.locator(".runs-left.runs-right").count() == 1


def test_the_page_has_data_quality_assumptions_and_warnings(page):
    assert page.folded
    text = " ".join(page.inner_text("body").split())
    for expected in [
        "10,000 of the 10,250 rows read were used",
        "A price that is zero, negative or infinite (quarantined) 50",
        "odds of buying by 0% to 6%",
        "The 90% confidence is per night",
        f"Warning: {SCRIPT} leaks.",
        "at least 91.50",
        f'"{TEMPLATE}" could not be evaluated.',
        "Alert since 2026-03-05",
        "safely better confirmed observed",
        "+5.0% -1.0% to +11.0%",
        f"{SCRIPT} 0.30",
        "52,000 quotes since 2026-03-01",
    ]:
        assert expected in text


@pytest.mark.parametrize("width", [1280, 375])
def test_live_policies_come_first_and_their_text_stays_text(browser, tmp_path, width):
    records = [
        record(policy=SCRIPT, holdout=SCRIPT, note=ATTRIBUTE),
        record(policy=LONG, realized_lift=None),
    ]
    worth = {"worth_per_30_days": 9e6, "worth_per_30_days_lower_bound": 3e6}
    rows = [winner(SCRIPT, live_since=day(0), **worth), confirmed("next", **worth)]
    write_report(
        Night(title="", as_of=day(9), rows=rows, track_record=records), tmp_path / "x.html"
    )
    page = new_page(browser, width)
    page.goto((tmp_path / "x.html").as_uri())
    assert page.locator("h2").all_inner_texts()[3:5] == ["Live policies", "Candidates"]
    assert page.locator("#leaderboard .policy").all_inner_texts() == ["next"]
    assert page.inner_text("#wrong .answer").startswith("No.")
    assert "+50,000 at least +20,000" in " ".join(page.inner_text("#track-record").split())
    assert 'Launch "next"' in page.inner_text("#next")
    assert "+9,000,000 at least +3,000,000" in " ".join(page.inner_text("#leaderboard").split())
    assert page.locator("script, [onerror]").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_losing_policy_is_the_first_thing_to_do_and_the_first_thing_wrong():
    losing = record(realized_lift=-5.0, realized_lift_upper_bound=-1.0, safely_worse=True)
    html = render_report(
        Night(title="", as_of=day(9), rows=[confirmed("b")], track_record=[losing])
    )
    _, first, second, wrong = re.findall(r'class="answer\b(?!s).*?>(.*?)<', html)
    assert first.startswith("Go back to the old prices") and second.startswith("Launch")
    assert "safely worse than its holdout" in wrong


def paths_in(address, colour):
    svg = ElementTree.fromstring(base64.b64decode(address.partition(",")[2]))
    drawn = [part for part in svg.iter() if f"stroke: {colour}" in part.get("style", "")]
    return [part for part in drawn if part.get("clip-path")]


def test_the_history_marks_alerts_and_breaks_at_a_new_version():
    def chart(versions, alerts):
        nights = [result(as_of=day(n), policy_version=v) for n, v in enumerate(versions)]
        return charts.history_chart(nights, alerts)

    plain, eventful = (
        chart([1, 1, 1, 1], []),
        chart([1, 1, 2, 2], [replace(DROP, as_of=day(1))]),
    )
    assert [len(paths_in(c, charts.COLOURS["raised"])) for c in (plain, eventful)] == [0, 1]
    assert [len(paths_in(c, charts.COLOURS["logged"])) for c in (plain, eventful)] == [1, 2]


_ZERO = dict.fromkeys(["estimate", "lift", "verdict_lower_bound", "verdict_upper_bound"], 0.0)


@pytest.mark.parametrize(
    "row",
    [
        failure("odd"),
        result(bound=0.0, logged_revenue=0.0, noise_margin=0.0, extrapolation_margin=0.0, **_ZERO),
        result(bound=3e7, logged_revenue=3e7, model="paper", assumptions=None),
        winner(
            verdict_basis="profit",
            logged_profit=-5.0,
            profit=-2.0,
            profit_lower_bound=-4.0,
            profit_lift=3.0,
        ),
    ],
    ids=["failed", "nobody bought", "paper model", "at a loss"],
)
def test_degenerate_results_get_a_page_without_holes(row):
    html = render_report(Night(title="quotes.csv", rows=[row]))
    body = re.sub(r'src="data:[^"]*"', "", html.partition("<body>")[2])
    assert row.policy in body
    assert not re.search(r"\b(nan|inf|None)\b", body)


def test_past_the_limit_on_plots_every_result_is_still_listed(monkeypatch):
    monkeypatch.setattr("bope_batch.reporting.report.page.MOST_PLOTTED", 2)
    night = Night(title="Many", rows=[result(f"policy {i}") for i in range(5)])
    alert = replace(DROP, policy="policy 4", segment="all", is_open=True)
    html = render_report(replace(night, alerts=[alert]))
    assert html.count('class="policy"') == 5
    assert re.findall(r'alt="The prices of (policy \d)', html) == ["policy 0", "policy 4"]
    assert "Plots are drawn for 2 of the 5 results" in html


def test_a_files_report_lists_its_features_and_talks_of_no_night():
    night = Night(title="a.csv", rows=[winner()], data_quality={"read": 9, "kept": 9})
    body = render_report(replace(night, features=["age", "tier"])).partition("<body>")[2]
    assert "<bdi>age</bdi>, <bdi>tier</bdi>" in body
    assert not re.search(r"\bnights?\b|\balert", body)


def test_the_history_of_a_verdict_on_profit_is_in_profit():
    money = {"logged_profit": 7.0, "profit": 9.0, "profit_lower_bound": 8.0, "profit_lift": 2.0}
    nights = [winner(as_of=day(n), verdict_basis="profit", **money) for n in range(2)]
    svg = base64.b64decode(charts.history_chart(nights, []).partition(",")[2]).decode()
    labels = [float(label) for label in re.findall(r">([\d.]+)</text>", svg)]
    assert labels and all(6 < label < 10 for label in labels)
