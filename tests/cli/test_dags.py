from pathlib import Path

import pytest

from bope_batch.cli import main


def test_dags_prints_its_folder_and_copies_its_files(tmp_path, capsys):
    output = tmp_path / "airflow" / "dags"
    for arguments in ([], ["--output", str(output)]):
        with pytest.raises(SystemExit, match="0"):
            main(["dags", *arguments])
    shipped = Path(capsys.readouterr().out.strip())
    copies = {file.name: file.read_text() for file in output.iterdir()}
    names = ("bope_nightly.py", "bope_watchdog.py")
    assert copies == {name: (shipped / name).read_text() for name in names}


@pytest.mark.parametrize(("release", "is_warned"), [("3.3.0", True), ("3.3.1", False)])
def test_an_airflow_that_cannot_share_pandas_3_is_named(command, monkeypatch, release, is_warned):
    monkeypatch.setattr("importlib.metadata.version", lambda _: release)
    assert ("Upgrade it to 3.3.1" in command("dags").err) == is_warned
