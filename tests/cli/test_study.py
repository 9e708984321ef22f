import numpy as np
import pandas as pd
import pytest

from bope_batch.cli.app import main
from bope_batch.simulation.markets import MARKETS
from bope_batch.simulation.studies import (
    nights,
    own_log,
    suggestions,
    verdicts,
)

COLUMNS = ["--price", "price", "--purchased", "bought"]
ONE_MARKET = {"competitor": MARKETS["competitor"]}


@pytest.fixture
def bope(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_:
            main(["study", *arguments])
        return exit_.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def quotes(tmp_path):
    log = MARKETS["inelastic"].draw(200, "noisy", np.random.default_rng(0))
    table = log.features.assign(price=log.prices, bought=np.where(log.purchased, "yes", "no"))
    table.to_csv(tmp_path / "quotes.csv", index=False, sep=";", decimal=",")


@pytest.fixture
def small_studies(monkeypatch):
    monkeypatch.setattr(verdicts, "NIGHTS", {60: 1})
    monkeypatch.setattr(verdicts, "MARKETS", ONE_MARKET)
    monkeypatch.setattr(verdicts, "CUT_QUOTES", 100)
    for name, count in {"NIGHTS": 4, "TURN": 2, "NIGHTS_AFTER_TURN": 2}.items():
        monkeypatch.setattr(nights, name, count)
    monkeypatch.setattr(suggestions, "SIZES", (1_500,))
    monkeypatch.setattr(own_log, "REPEATS", 2)


@pytest.mark.usefixtures("quotes", "small_studies")
@pytest.mark.parametrize(
    ("command", "heading"),
    [
        (["paper", "--scale", "0.0001"], "Published MSE"),
        (["verdicts", "--scale", "0.01"], "Any called safely better"),
        (["random", "--draws", "2"], "Lower bound held"),
        (["nights", "--cells", "200", "--draws", "2"], "Ever confirmed"),
        (["log", "quotes.csv", *COLUMNS, "--quotes", "40", "--scale", "0.01"], "True lift"),
        (["holdout", "quotes.csv", *COLUMNS, "--hidden", "0.5"], "Prices go"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_each_study_gives_progress_tables_a_plot_and_its_draws(bope, tmp_path, command, heading):
    code, out, err = bope(*command, "--out", "found")
    assert code == 0, err
    assert heading in out and "nan" not in out
    assert " done after " in err
    stem = tmp_path / "found" / command[0]
    assert stem.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert stem.with_suffix(".md").read_text(encoding="utf-8").strip() == out.strip()
    assert len(pd.read_csv(f"{stem}-draws.csv")) > 1


@pytest.mark.usefixtures("small_studies")
@pytest.mark.slow
def test_the_studies_of_proposals_have_their_tables(bope):
    cells = ["curve/random", "design/no_variation/cut"]
    code, out, err = bope("proposals", "--draws", "2", *(f"--cells={cell}" for cell in cells))
    assert code == 0, err
    assert all(heading in out for heading in ("Whole band held", "Power"))
    code, out, err = bope("suggestions", "--draws", "1", "--first-draw", "5000")
    assert code == 0, err
    assert all(heading in out for heading in ("Share of best", "Floor held", "Trees claim"))
    assert "nan" not in out


@pytest.mark.usefixtures("quotes")
@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["random", "--scale", "0"], "--scale is 0.0"),
        (["random", "--scale", "nan"], "--scale is nan"),
        (["random", "--out", "quotes.csv"], "quotes.csv cannot be written"),
        (["holdout", "quotes.csv", *COLUMNS, "--hidden", "50"], "--hidden is 50"),
        (["log", "absent.csv", *COLUMNS], "absent.csv cannot be read"),
        (["log", "quotes.csv", *COLUMNS, "--quotes", "201"], "at most the log's 200"),
        (["holdout", "quotes.csv", *COLUMNS, "--strata", "x1"], "fewer than two quotes"),
    ],
)
def test_mistakes_get_one_message(bope, command, message):
    code, out, err = bope(*command)
    assert (code, out) == (1, "")
    assert message in err and "Traceback" not in err
