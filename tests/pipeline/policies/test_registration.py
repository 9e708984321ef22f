from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from bope_batch.errors import InputError
from bope_batch.pipeline.policies.registration import cautions, register_policies
from bope_batch.policies.definition import Policy
from bope_batch.warehouse import registry
from bope_batch.warehouse.schema import open_warehouse

MAY, JUNE = date(2026, 5, 1), date(2026, 6, 1)


def register(engine, expression, name="up", today=MAY, **settings):
    policy = Policy(name=name, expression=expression, **settings)
    return register_policies(engine, [policy], today=today)[0]


def read(engine, reader, *arguments):
    with engine.connect() as connection:
        return reader(connection, *arguments)


def test_a_changed_definition_is_a_new_version_and_the_old_one_stays(database_url):
    engine, name = open_warehouse(database_url), "50%'; <b>:größe 🚗"
    versions = [
        register(engine, expression, name, **settings).after.version
        for expression, settings in [
            ("price", {"round_to": 0.1}),
            ("price", {"round_to": 0.1, "owner": "pricing"}),
            ("price", {"round_to": 0.1, "floor": 5}),
            ("price", {"round_to": 0.1}),
        ]
    ]
    assert versions == [1, 1, 2, 3]
    [current] = read(engine, registry.active_policies)
    assert (current.name, current.version, current.owner) == (name, 3, "pricing")
    assert read(engine, registry.versions_of, name)[1].definition["floor"] == 5


@pytest.mark.slow
def test_writers_at_once_each_get_a_version_of_their_own(database_url):
    engine = open_warehouse(database_url)
    with ThreadPoolExecutor(4) as pool:
        changes = list(pool.map(lambda n: register(engine, f"price + {n}"), range(4)))
    assert sorted(change.after.version for change in changes) == [1, 2, 3, 4]


def test_a_track_record_starts_again_with_a_new_definition(sqlite_url):
    engine = open_warehouse(sqlite_url)
    launch = register(engine, "price * 1.05", state="live")
    assert "a second time" in next(cautions(launch))
    same = register(engine, "price * 1.05", today=JUNE)
    assert (same.after.state, same.after.live_since, list(cautions(same))) == ("live", MAY, [])
    assert register(engine, "20", today=JUNE).after.live_since == JUNE
    stale = register(engine, "21", state="live", live_since=JUNE)
    assert "still starts on 2026-06-01" in next(cautions(stale))
    assert register(engine, "21", state="candidate").after.live_since is None


def test_a_file_that_is_refused_changes_nothing(sqlite_url):
    engine = open_warehouse(sqlite_url)
    register(engine, "price")
    policies = [Policy(name=name, expression="5") for name in ("new", "UP")]
    with pytest.raises(InputError, match="differs only in letter case"):
        register_policies(engine, policies, today=MAY, retire_others=True)
    assert [policy.name for policy in read(engine, registry.active_policies)] == ["up"]
