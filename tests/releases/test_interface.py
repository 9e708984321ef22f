"""What each release promised still holds. Its names were read off its own code."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.releases.surface import surface

HERE = Path(__file__).parent


@pytest.mark.parametrize("release", sorted(path.parent.name for path in HERE.glob("*/shop.db")))
def test_every_name_argument_default_and_flag_is_still_there(release):
    old, new = json.loads((HERE / f"{release}.json").read_text()), surface()
    assert {*old["names"]} <= {*new["names"]}
    for command, flags in old["commands"].items():
        assert {*flags} <= {*new["commands"][command]}, command
    for call, before in old["calls"].items():
        now = new["calls"][call]
        placed = [name for name, (kind, _) in before.items() if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(now)[: len(placed)] == placed and before.keys() <= now.keys(), call
        assert all(now[name][1] is not None for name in now.keys() - before.keys()), call
        # None now stands for the same 0.1, unless there are price points.
        for name in {x for x in before if before[x][1]} - {"max_change"}:
            assert now[name] == before[name], (call, name)


def test_a_program_of_an_earlier_release_runs_unchanged(tmp_path):
    arguments = [sys.executable, HERE / "program.py", HERE.parents[1] / "docs/offers.csv"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "It ran.\n", done.stderr
