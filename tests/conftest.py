"""Fixtures for things outside the project: database servers and the public data sets."""

import contextlib
import gc
import os
import subprocess
import sys
import uuid
from pathlib import Path

# Two test workers share the cores, and BLAS threads that spin would slow both.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import hypothesis
import pytest
import sqlalchemy as sa

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

SERVERS = {
    "postgresql": ("BOPE_TEST_POSTGRES", "postgresql+psycopg://postgres@127.0.0.1:5432/postgres"),
    "mariadb": ("BOPE_TEST_MARIADB", "mariadb+pymysql://root@127.0.0.1:3306/test"),
}


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("CI"):
        pytest.skip("slow; set CI=true to run it")
    # A night collects garbage after each step, which would walk every library's objects again.
    gc.collect()
    gc.freeze()


def _unavailable(reason):
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI must run this test")
    pytest.skip(reason)


@pytest.fixture(scope="session")
def unavailable():
    """Call with a reason when a server or a browser is missing: skips, but fails in CI."""
    return _unavailable


@contextlib.contextmanager
def _scratch_database(kind):
    variable, default = SERVERS[kind]
    server = sa.make_url(os.environ.get(variable, default))
    admin = sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    name = f"bope_test_{uuid.uuid4().hex[:12]}"
    try:
        with admin.connect() as connection:
            connection.exec_driver_sql(f"CREATE DATABASE {name}")
    except sa.exc.OperationalError:
        _unavailable(f"no {kind} server answers at {server}; set {variable}")
    try:
        yield server.set(database=name).render_as_string(hide_password=False)
    finally:
        force = " WITH (FORCE)" if kind == "postgresql" else ""
        with admin.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name}{force}")


@pytest.fixture
def postgres_url():
    with _scratch_database("postgresql") as url:
        yield url


@pytest.fixture
def mariadb_url():
    with _scratch_database("mariadb") as url:
        yield url


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'warehouse.db'}"


@pytest.fixture(params=["sqlite", "postgres", "mariadb"])
def database_url(request):
    """An empty database of each tested kind in turn."""
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture(scope="session")
def beside(tmp_path_factory):
    """Call with a requirement and Python's arguments, to run it with that release of a package."""
    project, folders = Path(__file__).parents[1], {}

    def run(requirement, *arguments):
        if requirement not in folders:
            folder = tmp_path_factory.mktemp("release")
            install = [project / ".uv/bin/uv", "pip", "install", "--python", sys.executable]
            install += ["--no-deps", "--target", folder, requirement]
            if not install[0].exists() or subprocess.run(install, capture_output=True).returncode:
                _unavailable(f"{requirement} could not be installed")
            folders[requirement] = folder
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=project,
            env=os.environ | {"PYTHONPATH": str(folders[requirement])},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which are not part of the project."""
    folder = os.environ.get("BOPE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("the public data sets are absent; set BOPE_TEST_DATA to their folder")
    return Path(folder)
