import io
import re
import subprocess
import sys

import pytest

from bope_batch.cli import main
from bope_batch.cli.grouped_help import GROUPS
from bope_batch.pipeline import config
from tests.pipeline.shops import Shop
from tools.reference import leaf_commands


def test_help_imports_nothing_heavy():
    script = (
        "import atexit, sys\n"
        "heavy = {'numpy', 'pandas', 'pydantic', 'sqlalchemy', 'airflow'}\n"
        "atexit.register(lambda: print(heavy & set(sys.modules)))\n"
        "from bope_batch.cli import main\n"
        "main(['--help'])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "recompute" in done.stdout
    assert done.stdout.endswith("set()\n")


def test_a_bug_shows_its_traceback_but_no_password(monkeypatch, capsys):
    def load_config(_):
        raise KeyError("postgresql://bope:" + "hunter22" + "@127.0.0.1/sales")

    monkeypatch.setattr(config, "load_config", load_config)
    with pytest.raises(SystemExit, match="1"):
        main(["prune"])
    err = capsys.readouterr().err
    assert "Traceback" in err and "This is a bug" in err and "bope:***@127.0.0.1/sales'" in err


def test_a_name_that_the_output_cannot_spell_is_escaped(tmp_path, monkeypatch):
    shop = Shop.open(tmp_path, n=0, policies={"größer": "price * 1.05"})
    output = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output, "ascii", write_through=True))
    assert shop.bope("policy", "list") == 0
    assert rb"gr\xf6\xdfer" in output.getvalue()


def test_help_has_the_few_everyday_flags_first_and_hides_the_old_name(command):
    text = command("evaluate", "--help").out
    _, everyday, *others = re.split(r"^\S.*:\n", text, flags=re.M)[1:]
    flags = re.findall(r"^  (--[\w-]+)", everyday, re.M)
    assert flags[:3] == ["--price", "--purchased", "--policy"] and len(flags) <= 8
    assert "--arm" in others[0] and "--other-estimators" in others[-1]
    assert "--baselines" not in text
    known = {each.name for _, own in leaf_commands() for each in own.params}
    assert set(" ".join(GROUPS.values()).split()) <= known
