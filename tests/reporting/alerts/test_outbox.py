import logging
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from bope_batch.reporting.alerts import outbox
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.reporting.alerts.triggers import alert_after_run
from bope_batch.warehouse import tables
from tests.reporting.nights import day, publish, result, select


def night(engine, number, settings, *rows):
    publish(engine, number, rows or [result()])
    alert_after_run(engine, settings, day(number))


def deliveries(engine):
    rows = select(engine, "SELECT * FROM bope_deliveries ORDER BY alert_id")
    return [(row["status"], row["attempts"]) for row in rows]


def change(engine, table, **values):
    with engine.begin() as connection:
        connection.execute(table.update().values(**values))


def test_an_alert_waits_for_a_server_that_is_down_and_arrives_once(engine, server):
    settings = AlertSettings(floor=120, channels={"team": server.url})
    server.stop()
    night(engine, 0, settings)
    assert deliveries(engine) == [("pending", 1)]
    assert select(engine, "SELECT delivery FROM bope_alert_log") == [{"delivery": "pending"}]

    server.start()
    night(engine, 1, settings)
    night(engine, 2, settings)
    assert deliveries(engine) == [("sent", 2)]
    (message,) = server.messages
    assert message["title"] == 'Safe bound below its floor: "up"'
    assert "100.00 per quote on 2026-03-01" in message["message"]


def test_an_alert_and_its_recovery_arrive_in_order_after_an_outage(engine, webhook):
    settings = AlertSettings(floor=120, channels={"team": webhook.url})
    webhook.status = 503
    night(engine, 0, settings)
    assert "503" in select(engine, "SELECT error FROM bope_deliveries")[0]["error"]
    webhook.status = 200
    night(engine, 1, settings, result(bound=130.0))
    first, second = webhook.messages[0]["message"].split("\n\n")
    assert "below its floor" in first and "above its floor" in second


def test_a_channel_that_is_down_does_not_hold_up_or_repeat_another(engine, webhook, mailbox):
    settings = AlertSettings(floor=120, channels={"hook": webhook.url, "mail": mailbox.url})
    webhook.stop()
    night(engine, 0, settings)
    assert len(mailbox.messages) == 1
    webhook.start()
    night(engine, 1, settings)
    assert (len(webhook.messages), len(mailbox.messages)) == (1, 1)


def test_a_refused_address_neither_repeats_nor_holds_up_the_others_mail(engine, mailbox):
    url = mailbox.url.replace("to=", "to=ann@example.com,gone@example.com,")
    settings = AlertSettings(floor=120, channels={"mail": url})
    night(engine, 0, settings)
    outbox.deliver(engine, settings)
    night(engine, 1, settings, result(bound=130.0))
    heard = sorted((x["mail"]["To"][:3], "above" in x["title"]) for x in mailbox.messages)
    assert heard == [("ann", False), ("ann", True), ("pri", False), ("pri", True)]
    assert "Some recipients" in select(engine, "SELECT error FROM bope_deliveries")[0]["error"]


@pytest.mark.slow
def test_a_webhook_that_takes_five_seconds_hears_once(engine, webhook):
    settings, webhook.delay = AlertSettings(floor=120, channels={"team": webhook.url}), 5
    night(engine, 0, settings)
    assert (deliveries(engine), len(webhook.messages)) == ([("sent", 1)], 1)


def test_a_message_that_is_never_taken_holds_up_no_other(engine, webhook):
    settings, webhook.refuses = AlertSettings(floor=120, channels={"team": webhook.url}), "odd"
    odd = [result(f"odd {i}") for i in range(5)]
    night(engine, 0, settings, *odd)
    night(engine, 1, settings, *odd, result("plain"))
    assert [x["title"] for x in webhook.messages] == ['Safe bound below its floor: "plain"']


def test_a_policy_has_its_own_recipients(engine, webhook):
    settings = AlertSettings(
        floor=120,
        channels={"team": webhook.url + "/team", "finance": webhook.url + "/finance"},
        notify=["team"],
        policies={"theirs": {"notify": ["finance"]}, "muted": {"notify": []}},
    )
    night(engine, 0, settings, result("ours"), result("theirs"), result("muted"))
    heard = {message["path"]: message["title"].split(": ")[1] for message in webhook.messages}
    assert heard == {"/hook/team": '"ours"', "/hook/finance": '"theirs"'}


def test_many_alerts_share_few_messages_and_none_is_lost(engine, webhook):
    settings = AlertSettings(floor=120, channels={"team": webhook.url})
    night(engine, 0, settings, *(result(f"policy {i}") for i in range(12)))
    assert [m["title"] for m in webhook.messages] == ["10 pricing alerts", "2 pricing alerts"]
    text = "".join(message["message"] for message in webhook.messages)
    assert all(text.count(f'"policy {i}"') == 1 for i in range(12))


def test_two_processes_delivering_at_once_send_one_message(any_engine, webhook):
    settings = AlertSettings(floor=120, channels={"team": webhook.url})
    webhook.status = 503
    night(any_engine, 0, settings)
    webhook.status = 200
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: outbox.deliver(any_engine, settings), range(3)))
    assert len(webhook.messages) == 1


@pytest.mark.parametrize(("minutes_ago", "n_messages"), [(1, 1), (10, 2)])
def test_a_delivery_whose_process_died_is_taken_up(engine, webhook, minutes_ago, n_messages):
    settings = AlertSettings(floor=120, channels={"team": webhook.url})
    night(engine, 0, settings)
    began = datetime.now(UTC) - timedelta(minutes=minutes_ago)
    change(engine, tables.deliveries, status="sending", attempted_at=began)
    outbox.deliver(engine, settings)
    assert len(webhook.messages) == n_messages


def test_an_alert_that_is_two_weeks_stale_is_skipped(engine, webhook):
    settings = AlertSettings(floor=120, channels={"team": webhook.url})
    webhook.status = 503
    night(engine, 0, settings)
    webhook.status = 200
    change(engine, tables.alerts, created_at=datetime.now(UTC) - timedelta(days=15))
    outbox.deliver(engine, settings)
    assert webhook.messages == []
    assert select(engine, "SELECT delivery FROM bope_alert_log") == [{"delivery": "skipped"}]


def test_a_channels_secrets_reach_no_log_and_no_table(engine, server, caplog, monkeypatch):
    monkeypatch.setenv("CHANNEL_PASSWORD", "pa55/w@rd-of-note")
    url = server.url.replace("://", "://bope:${CHANNEL_PASSWORD}@").replace("hook", "t0ken-in-path")
    settings = AlertSettings(floor=120, channels={"team": url})
    server.stop()
    with caplog.at_level(logging.DEBUG):
        night(engine, 0, settings)
        written = str(select(engine, "SELECT * FROM bope_deliveries"))
        server.start()
        night(engine, 1, settings)
    written += caplog.text
    assert "did not take the message" in written
    assert "pa55" not in written and "t0ken" not in written
