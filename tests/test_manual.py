"""The manual's examples are true, its links and paths exist, and its reference is whole."""

import ast
import html
import re
import shutil

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

import bope_batch
from bope_batch.results.rows import STORED
from bope_batch.warehouse import tables
from tests import menus
from tests.launch import launch
from tools import examples, reference
from tools.examples import ROOT, blocks

PAGES = {str(path.relative_to(ROOT)): path.read_text("utf-8") for path in examples.PAGES}
REMEDY = "The output has changed. If that is right, run `make examples`."


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return examples.make_demo(tmp_path_factory.mktemp("manual") / "demo")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(PAGES[page], "console")])
def test_commands_print_what_they_show(page, demo):
    text = PAGES[page]
    assert examples.rewritten(text, list(examples.stale_commands(text, demo))) == text, REMEDY


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(PAGES[page], "pycon")])
def test_python_examples_give_what_they_show(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = PAGES[page]
    assert examples.rewritten(text, list(examples.stale_python(text))) == text, REMEDY


def test_stale_output_is_found_and_rewritten(tmp_path):
    page = "```pycon\n>>> x = 2\n```\n```pycon\n>>> [x,\n...  3]\n{}```\n"
    page += "```console\n$ bope dags --output here\n{}```\n"
    text = page.format("[2, 4]\n", "Nothing.\n")
    stale = [*examples.stale_python(text), *examples.stale_commands(text, tmp_path)]
    assert [each.shown for each in stale] == ["[2, 4]\n", "Nothing.\n"]
    assert "here" in stale[1].printed
    assert examples.rewritten(text, stale) == page.format("[2, 3]\n", stale[1].printed)


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("2027-01-02   +4.9% of 600  better", True),
        ("2026-03-01 +5.0% of 600 better", False),
        ("2026-03-01 -4.8% of 600 better", False),
        ("2026-03-01 +4.8% of 601 better", False),
        ("2026-03-01 +4.8% of 600 worse", False),
        ("2026-03-01 +4.8% of 600 better 1.0", False),
    ],
)
def test_only_dates_layout_and_rounding_may_differ(printed, agrees):
    assert examples.agree("2026-03-01 +4.8% of 600 better", printed) == agrees


def test_the_tutorials_decision_follows_from_its_output():
    text = PAGES["docs/tutorial.md"]
    on_revenue, on_profit, suggested, planned, proved = (x[1] for x in blocks(text, "console"))
    assert 'Choose "discount"' in on_revenue and 'Choose "discount"' in on_profit
    assert re.search(r"^doubling +\d.* inconclusive", on_revenue, re.M)
    assert re.search(r"direct .* \+10.0%\n.*comparison .* -10.0%", suggested)
    assert re.search(r"holdout of 20% .* for 19\s+days", planned)
    log, truth = launch()
    pd.testing.assert_frame_equal(pd.read_csv(ROOT / "docs/launch.csv"), log)
    assert f"true lift is {truth:+.1%}" in text
    low, high = re.search(r"(\S+)% +(\S+)% +safely better$", proved, re.M).groups()
    assert float(low) < 100 * truth < float(high)
    assert (ROOT / "docs/offers.csv").read_text().startswith(blocks(text, "text")[0][1])
    assert (ROOT / "docs/proposals.toml").read_text().startswith(blocks(text, "toml")[0][1])


def test_the_worked_examples_state_their_markets_truth():
    plans, weeks = menus.menu(2_000, menus.apart), menus.weeks(52)
    for name, market in (("plans", plans), ("weeks", weeks)):
        shown = pd.read_csv(ROOT / f"docs/{name}.csv").select_dtypes("number")
        assert np.allclose(shown, market[shown.columns])
    loss = -menus.true_lift(plans, 0.9 * plans.price) / menus.earned(plans, plans.price)
    after, before = (x @ menus.units(weeks, x) for x in (0.95 * weeks.price, weeks.price))
    page = PAGES["docs/guides/logs.md"].replace("−", "-")
    assert f"loses {loss:.1%}" in page and f"gains {after / before - 1:.1%}" in page
    menu = bope_batch.Quotes(
        ROOT / "docs/plans.csv", "price", "bought", offer="visit_id", item="plan"
    )
    cut = menu.evaluate("price * 0.9")
    shares = cut.lift_share, cut.lift_share_lower_bound, cut.lift_share_upper_bound
    assert "{:+.1%}, between {:+.1%} and {:+.1%}".format(*shares) in page
    assert (
        bope_batch.Quotes(ROOT / "docs/weeks.csv", units="sold").evaluate("price * 0.95").verdict
        == "safely_better"
    )


def test_the_notebook_runs_and_comes_to_the_tutorials_decisions(tmp_path):
    for name in ("offers.csv", "launch.csv"):
        shutil.copy(ROOT / "docs" / name, tmp_path)
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [x for cell in notebook.cells for x in cell.get("outputs", ())]
    pages = " ".join(html.unescape(x.get("data", {}).get("text/html", "")) for x in outputs)
    assert pages.count('Choose "discount"') == 2 and "holdout of 20%" in pages
    assert 'Choose the prices of the arm "discount"' in pages and "Warning" not in pages
    assert sum("image/png" in x.get("data", {}) for x in outputs) == 2
    assert (tmp_path / "decision.html").exists()


def test_the_manual_is_no_longer_than_25000_words():
    assert sum(len(text.split()) for text in PAGES.values()) <= 25_000


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if heading:
            text = reference.filled(path.stem, path.read_text("utf-8"))
            titles = re.findall(r"^#+ (.*)", text.lower(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_readme_leads_to_every_page():
    assert [page for page in PAGES if f"({page})" not in PAGES["README.md"]] == ["README.md"]


def test_the_architecture_names_code_that_exists():
    page = PAGES["docs/explanation/architecture.md"]
    places = re.findall(r"`(?!bope_batch/)(\w+/[\w/.]*)(?::(\w+))?`", page)
    assert places
    for name, defined in places:
        path = ROOT / "bope_batch" / name
        assert path.exists(), name
        if defined:
            body = ast.parse(path.read_text("utf-8")).body
            assert defined in [getattr(node, "name", None) for node in body], name


def test_every_setting_flag_and_field_says_what_it_means():
    meanings = {f"{name} {k.key}": k.meaning for name, keys in reference.sections() for k in keys}
    for path, command in reference.leaf_commands():
        meanings |= {f"{path} {each.name}": each.help for each in command.params}
    meanings |= {name: field.meaning for name, field in STORED.items()}
    assert [name for name, meaning in meanings.items() if not meaning] == []


@pytest.mark.parametrize(
    ("page", "row"),
    [
        ("settings", r"`window_days` \| `28` \| Days of quotes"),
        ("settings", r"`price_sensitivity` \| `\[0.0, 6.0\]` \| The least and the most"),
        ("settings", r"`missing_price` \| yes"),
        ("commands", r"`--price COL` \| The price.*required"),
        ("commands", r"`--model .safe/paper.` \| .*default: safe"),
        ("fields", r"`profit` \| float or none \| What the policy would earn"),
        ("fields", r"`bope_leaderboard` \| .*`place`"),
    ],
)
def test_the_reference_is_read_off_the_code(page, row):
    assert re.search(row, reference.filled(page, PAGES[f"docs/reference/{page}.md"]))


def code_words(text):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def test_every_public_name_is_listed():
    listed = code_words(PAGES["docs/interface.md"])
    views = {path.stem for path in (ROOT / "sql" / "views").glob("*.sql")}
    assert {*bope_batch.__all__, *tables.metadata.tables, *views} - listed == set()
    for path, command in reference.leaf_commands():
        if path.split()[1] not in ("study", "benchmark"):
            [row] = re.findall(rf"^\|[^|]* `{path}\b.*", PAGES["docs/interface.md"], re.M)
            flags = {flag for each in command.params for flag in each.opts if flag[:2] == "--"}
            if "the shared flags" in row:
                row += re.search(r"^The shared flags.*", PAGES["docs/interface.md"], re.M)[0]
            assert flags - {"--config"} == {w for w in code_words(row) if w[:2] == "--"}, path
