"""Import the bundle into real Superset, and see every chart draw the demo's data from PostgreSQL.

`make check-superset` runs this; its name keeps it out of `make test`. Superset is installed in a
temporary folder, unless BOPE_TEST_SUPERSET names an environment that has it.
"""

import os
import re
import secrets
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest
import sqlalchemy as sa
import yaml
from playwright.sync_api import expect

from bope_batch.resources import shipped_folder
from tests.browser import chromium, new_page
from tests.reporting.servers import free_port

PROJECT = Path(__file__).parents[1]
BOPE = Path(sys.executable).with_name("bope")
SECONDS = 300
# Whether a canvas holds anything but its background and grey axes.
HAS_COLOUR = """canvas => {
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    return data.some((red, i) => i % 4 == 0 && Math.abs(red - data[i + 2]) > 60);
}"""


def run(*command, env=None):
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def superset_bin(tmp_path):
    if given := os.environ.get("BOPE_TEST_SUPERSET"):
        return Path(given) / "bin"
    uv, folder = PROJECT / ".uv" / "bin" / "uv", tmp_path / "environment"
    run(uv, "venv", "--python", sys.executable, folder)
    lock = PROJECT / "docker" / "superset.lock"
    run(uv, "pip", "install", "--python", folder / "bin" / "python", "--requirements", lock)
    return folder / "bin"


@contextmanager
def serving(superset_bin, env, log):
    address = f"127.0.0.1:{free_port()}"
    command = [superset_bin / "gunicorn", "--bind", address, "--threads", "4", "--timeout", "300"]
    with log.open("w") as output:
        server = subprocess.Popen(
            [*command, "superset.app:create_app()"], env=env, stdout=output, stderr=output
        )
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        for _ in range(SECONDS):
            assert server.poll() is None, log.read_text()
            try:
                direct.open(f"http://{address}/health", timeout=SECONDS).close()
                break
            except OSError:
                time.sleep(1)
        yield f"http://{address}"
    finally:
        server.terminate()
        server.wait()


def test_every_chart_draws_the_demos_data(superset_bin, postgres_url, tmp_path):
    demo, bundle, password = tmp_path / "demo", tmp_path / "bundle.zip", secrets.token_hex(12)
    run(BOPE, "demo", "--dir", demo, "--url", postgres_url)
    run(BOPE, "dashboards", "--config", demo / "bope.toml", "--output", bundle)

    env = os.environ | {
        "SUPERSET_HOME": str(tmp_path / "home"),
        "SUPERSET_SECRET_KEY": secrets.token_hex(32),
        "SCARF_ANALYTICS": "false",
        "PGPASSWORD": sa.make_url(postgres_url).password or "",
    }
    admin = "--username admin --firstname a --lastname a --email admin@example.com --password"
    for command in ("db upgrade", f"fab create-admin {admin} {password}", "init"):
        run(superset_bin / "superset", *command.split(), env=env)
    run(superset_bin / "superset", "import-dashboards", "-p", bundle, "-u", "admin", env=env)

    with serving(superset_bin, env, tmp_path / "server.log") as address, chromium() as browser:
        page = new_page(browser, 1400, 3150)
        page.set_default_timeout(SECONDS * 1000)
        page.goto(f"{address}/login/?next=/superset/dashboard/pricing-policies/")
        page.fill("#username", "admin")
        page.fill("#password", password)
        page.press("#password", "Enter")
        try:
            shown = {name: drawn(page, name, kind) for name, kind in bundled_charts()}
        finally:
            page.screenshot(path=tmp_path / "dashboard.png")
            print(f"The dashboard: {tmp_path / 'dashboard.png'}")

    assert "suggested" in shown["Leaderboard"] and "safely better" in shown["Leaderboard"]
    assert "lower demand" in shown["Alerts"]
    assert "safely earning" in shown["Live policies"] and "discount" in shown["Track record"]
    assert shown["Live policies"].count("discount") == 1
    assert "succeeded" in shown["Runs"]


def bundled_charts():
    for file in (shipped_folder("sql") / "superset" / "charts").glob("*.yaml"):
        chart = yaml.safe_load(file.read_text())
        yield chart["slice_name"], chart["viz_type"]


def drawn(page, name, kind):
    """Wait until the chart shows data, and return its text."""
    chart = page.locator(f'[data-test-chart-name="{name}"]')
    if kind.startswith("echarts"):
        page.wait_for_function(HAS_COLOUR, arg=chart.locator("canvas").first.element_handle())
    else:
        content = chart.locator("tbody td" if kind == "table" else ".header-line").first
        expect(content).to_contain_text(re.compile(r"\d|all"), timeout=SECONDS * 1000)
    return chart.inner_text()
