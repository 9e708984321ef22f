import json

import pytest

from bope_batch.cli import main

FILE = """
[[policy]]
name = "up"
expression = "price * 1.05"
owner = "pricing"

[[policy]]
name = "[bold]flat"
expression = "20"
"""


@pytest.fixture
def policy(tmp_path, monkeypatch, capsys):
    """Runs `bope policy`, and gives what it printed: results, or the error that was expected."""
    (tmp_path / "bope.toml").write_text("")
    (tmp_path / "policies.toml").write_text(FILE)
    monkeypatch.setenv("BOPE_CONFIG", str(tmp_path / "bope.toml"))

    def policy(*arguments, fails=False):
        with pytest.raises(SystemExit) as end:
            main(["policy", *arguments])
        printed = capsys.readouterr()
        assert bool(end.value.code) == fails and "Traceback" not in printed.err, printed.err
        return printed.err if fails else printed.out

    return policy


def states(policy):
    return {row["name"]: row["state"] for row in json.loads(policy("list", "--all", "--json"))}


def test_sync_follows_the_file(policy, tmp_path):
    planned = policy("sync", "--dry-run")
    assert states(policy) == {}
    assert policy("sync") == planned == "up: added, candidate\n[bold]flat: added, candidate\n"
    assert policy("sync").count("unchanged") == 2
    assert "[bold]flat" in policy("list")

    edited = FILE.replace("1.05", "1.06").rpartition("[[policy]]")[0]
    (tmp_path / "edited.toml").write_bytes(edited.replace("\n", "\r\n").encode("utf-8-sig"))
    changes = policy("sync", str(tmp_path / "edited.toml"))
    assert changes == "up: now version 2\n[bold]flat: now retired\n"
    assert "flat" not in policy("list")
    policy("sync")
    assert states(policy) == {"up": "candidate", "[bold]flat": "candidate"}


def test_a_policys_life(policy):
    policy("add", "up", "price * 1.05", "--owner", "pricing", "--floor", "5", "--ending", "0.99")
    policy("add", "up", "--table", "scores", "--price-column", "offer")
    assert policy("live", "up", "--since", "2026-03-01") == "up: now live since 2026-03-01\n"
    shown = policy("show", "up")
    assert shown.startswith("up: live since 2026-03-01, owned by pricing\n  version 2")
    assert "table scores, price column offer" in shown
    assert "price * 1.05, floor 5, ending 0.99" in shown
    for command, state in [("retire", "retired"), ("candidate", "candidate")]:
        policy(command, "up")
        assert states(policy) == {"up": state}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["add", "x"], "exactly one of"),
        (["add", "x", "price * 9**9**9"], "too large"),
        (["add", "x", "--function", "numpy:square"], "Add it under [policies.functions]"),
        (["retire", "upp"], "Did you mean 'up'?"),
        (["live", "up", "--since", "1/3/26"], "such as 2026-03-31"),
        (["sync", "absent.toml"], "does not exist"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_nothing(policy, arguments, message):
    policy("add", "up", "price")
    assert message in policy(*arguments, fails=True)
    assert states(policy) == {"up": "candidate"}


def test_a_holdout_stays_with_a_live_policy_until_it_is_removed(policy, tmp_path):
    def holdout():
        return json.loads(policy("list", "--json"))[-1]["holdout"]

    policy("sync")
    assert "name that column as arm" in policy("live", "up", "--holdout", "old", fails=True)
    (tmp_path / "bope.toml").write_text('[source.quotes]\narm = "side"')
    assert 'with the holdout "old"' in policy("live", "up", "--holdout", " old ")
    policy("sync")
    assert holdout() == "old"
    policy("live", "up", "--holdout", "")
    assert holdout() is None
    for state, fails in [("", True), ('state = "live"\n', False)]:
        (tmp_path / "policies.toml").write_text(
            FILE.replace("owner", f'{state}holdout = "b"\nowner')
        )
        assert ("goes with" in policy("sync", fails=fails)) == fails
    assert holdout() == "b"
    policy("candidate", "up")
    assert holdout() is None
