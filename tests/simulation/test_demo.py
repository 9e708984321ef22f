"""The whole demo, once, with the real estimator."""

import io
import os
import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from datetime import date
from types import SimpleNamespace
from unittest import mock

import pytest
import time_machine

from bope_batch.cli import main
from bope_batch.errors import InputError
from bope_batch.reporting.formatting import Lift
from bope_batch.reporting.report import page
from bope_batch.simulation import demo_files
from bope_batch.simulation.demo import QUICK, run_demo
from bope_batch.warehouse.schema import open_warehouse
from tests.browser import chromium, find_chromium, new_page
from tests.reporting.servers import Webhook
from tools.examples import NOW, ROOT, blocks


def bope(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        time_machine.travel(NOW),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as end,
    ):
        main([str(argument) for argument in arguments])
    assert end.value.code == 0, err.getvalue()
    return out.getvalue(), err.getvalue()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with (
        mock.patch.object(page, "write_report", wraps=page.write_report) as written,
        mock.patch.dict(os.environ, COLUMNS="80", TTY_COMPATIBLE="1"),
    ):
        out, err = (re.sub(r"\x1b\[[\d;]*m", "", text) for text in bope("demo", "--dir", folder))
    return SimpleNamespace(folder=folder, out=out, err=err, night=written.call_args.args[0])


@pytest.mark.slow
def test_the_story_has_a_winner_a_loser_and_a_policy_that_nobody_can_judge(demo):
    rows = {row.policy: row for row in demo.night.rows}
    assert rows["discount"].live_since and not rows["discount"].confirmed
    assert rows["suggested"].confirmed
    assert rows["comparison +8%"].verdict == "safely_worse"
    assert rows["direct doubled"].verdict == "inconclusive"
    assert "price test" in rows["direct doubled"].advice


@pytest.mark.slow
def test_the_truth_lies_within_every_bound(demo):
    for row in demo.night.rows:
        assert row.lower_bound <= row.true_revenue
        assert row.verdict_lower_bound <= row.true_lift <= row.verdict_upper_bound


@pytest.mark.slow
def test_the_story_goes_from_a_confirmation_to_a_launch_that_earns_through_a_slump(demo):
    story = re.findall(r"^ +([A-Z]{4,}) ", demo.err, re.M)
    assert list(dict.fromkeys(story)) == [
        "NEWS",
        "CURVE",
        "SUGGEST",
        "DESIGN",
        "LAUNCH",
        "LIVE",
        "ALERT",
    ]
    assert blocks((ROOT / "docs/tutorial.md").read_text(), "text")[-1][1] in demo.err
    (fall,) = (alert for alert in demo.night.alerts if alert.state == "raised")
    assert fall.title == "The market fell" and 'still stand: "discount" (live' in fall.body
    (record,) = demo.night.track_record
    assert (record.holdout, record.promise) == ("holdout", "kept")
    assert record.realized_lift_lower_bound > 0


@pytest.mark.slow
def test_the_table_fits_a_terminal_with_the_truth_and_the_track_record(demo):
    lines = demo.out.splitlines()
    assert max(map(len, lines)) <= 80
    for row in (row for row in demo.night.rows if not row.live_since):
        line = next(line for line in lines if line.startswith(f"{row.policy}  "))
        assert f" {row.lower_bound:.2f} " in line and Lift.of(row).text(row.true_lift) in line
    assert '"discount" has been live since' in demo.out
    assert demo.err.endswith(f"{(demo.folder / 'report.html').as_uri()}\n")


@pytest.mark.slow
def test_the_nights_answer_is_the_decision_in_200_words(demo):
    plain, _ = bope("results", "--config", demo.folder / "bope.toml")
    for text in (demo.out, plain):
        assert len(text.split()) <= 200 and max(map(len, text.splitlines())) <= 80
        assert text.split("\n\n")[1].startswith('Launch "suggested"')
        assert not re.search("bias|headroom|confidence", text, re.I)


@pytest.mark.parametrize("screen", [(1280, 720), (375, 740)])
@pytest.mark.slow
def test_the_reports_first_screen_answers_the_three_questions(demo, unavailable, screen):
    if not find_chromium():
        unavailable("Chromium is not on the PATH")
    with chromium() as browser:
        shown = new_page(browser, *screen)
        shown.goto((demo.folder / "report.html").as_uri())
        for question, words in [
            ("live", '"discount" has been live'),
            ("next", 'Launch "suggested"'),
            ("wrong", "The market fell"),
        ]:
            answer = shown.locator(f"#{question} .answer")
            box = answer.bounding_box()
            assert words in answer.inner_text() and box["y"] + box["height"] <= screen[1]


@pytest.mark.slow
def test_hostile_names_stay_text_from_the_policy_file_to_every_output(demo, tmp_path, request):
    folder, webhook = shutil.copytree(demo.folder, tmp_path / "copy"), Webhook()
    webhook.start()
    request.addfinalizer(webhook.stop)
    (folder / "policies.toml").write_text(
        "".join(f'[[policy]]\nname = "{n}"\nexpression = "price"\n' for n in ("<script>", "=1+1"))
    )
    with (folder / "bope.toml").open("a") as settings:
        settings.write(f'[alerts]\nfloor = 1000\nchannels.team = "{webhook.url}"\n')
    config = ("--config", folder / "bope.toml")
    bope("policy", "sync", folder / "policies.toml", *config)
    bope("run", *config)
    bope("results", "--csv", tmp_path / "results.csv", *config)
    bope("report", "--output", tmp_path / "report.html", *config)

    (message,) = webhook.messages
    assert '"<script>"' in message["message"] and '"=1+1"' in message["message"]
    assert '"\'=1+1"' in (tmp_path / "results.csv").read_text()
    html = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;" in html and "<script" not in html


def test_the_demo_replaces_only_an_unedited_demo(tmp_path):
    demo_files.write_settings(tmp_path, None, date(2026, 3, 1))
    demo_files.refuse_to_overwrite(tmp_path)
    (tmp_path / "policies.toml").write_text("# mine")
    with pytest.raises(InputError, match="has been edited"):
        run_demo(tmp_path, QUICK, progress=print)
    assert (tmp_path / "policies.toml").read_text() == "# mine"


@pytest.mark.parametrize("name", ["bope.toml", "bope.db", "quotes.csv"])
def test_the_demo_leaves_a_users_files_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="would overwrite"):
        run_demo(tmp_path, QUICK, progress=print)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_demo_refuses_a_database_that_is_in_use(tmp_path, sqlite_url):
    open_warehouse(sqlite_url)
    with pytest.raises(InputError, match="Give an empty one"):
        run_demo(tmp_path / "demo", QUICK, url=sqlite_url, progress=print)
