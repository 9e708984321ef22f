import base64
import json
import re
from pathlib import Path
from unittest import mock

import pytest
import requests

from bope_batch.errors import InputError
from bope_batch.pipeline.config import load_config
from bope_batch.reporting.alerts.channels import doubts, send
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.tomlfile import validate

NAME = "<script>=1+1</script> <!channel> [a](b)"
TITLE, BODY = f'Safe bound dropped: "{NAME}"', f'The safe bound of "{NAME}" fell.'
SLACK = "https://hooks.slack.com/services/T00000000/B00000000/XXXXXXXXXXXXXXXXXXXXXXXX"
TEAMS = (
    "https://prod-00.westeurope.logic.azure.com:443/workflows/0123abcd/triggers/manual/paths/"
    "invoke?api-version=2016-06-01&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig=abcd"
)


def send_to(url):
    send(AlertSettings(channels={"team": url}), "team", TITLE, BODY, good=False)


@pytest.fixture
def posted(monkeypatch):
    """What would go to a hosted service. Nothing leaves the process."""
    bodies = []

    def answer(session, request, **_):
        bodies.append(json.loads(request.body))
        return mock.Mock(status_code=200, content=b"ok", text="ok")

    monkeypatch.setattr(requests.Session, "send", answer)
    return bodies


def test_markup_in_a_name_is_plain_text_in_mail(mailbox):
    send_to(mailbox.url)
    (message,) = mailbox.messages
    assert [part.get_content_type() for part in message["mail"].walk()] == ["text/plain"]
    assert message["message"].strip() == BODY


def test_markup_in_a_name_is_escaped_in_html_mail(mailbox):
    send_to(mailbox.url + "&format=html")
    html = mailbox.messages[0]["message"]
    assert "&lt;script&gt;=1+1" in html and "<script" not in html


def test_a_webhook_gets_the_name_as_it_is(webhook):
    send_to(webhook.url)
    assert webhook.messages[0]["message"] == BODY


def test_a_name_cannot_ping_a_slack_channel(posted):
    send_to(SLACK)
    assert "&lt;!channel&gt;" in str(posted) and "<" not in str(posted)


def test_a_name_cannot_become_a_link_in_teams(posted):
    send_to(TEAMS)
    texts = [part.get("text") for part in posted[0]["attachments"][0]["content"]["body"]]
    assert "Safe bound dropped" in texts
    assert r"\[a\]\(b\)" in texts[-1]


@pytest.mark.parametrize(("overflow", "is_split"), [("", True), ("&overflow=upstream", False)])
def test_a_message_too_long_for_a_service_is_split(posted, overflow, is_split):
    settings = AlertSettings(channels={"team": TEAMS + overflow})
    send(settings, "team", "Alerts", "The safe bound fell. " * 100, good=False)
    texts = [body["attachments"][0]["content"]["body"][-1]["text"] for body in posted]
    assert " ".join(texts).count("fell") == 100
    assert (max(map(len, texts)) <= 1000) == is_split


@pytest.mark.parametrize(
    "url",
    ["json://bope:${HOOK_PASSWORD}@HOST/hook", "json://HOST/?user=bope&pass=${HOOK_PASSWORD}"],
)
def test_a_password_from_the_environment_may_hold_any_character(webhook, monkeypatch, url):
    monkeypatch.setenv("HOOK_PASSWORD", "p@ss/w:rd?#&+")
    send_to(url.replace("HOST", f"127.0.0.1:{webhook.port}"))
    sent = webhook.messages[0]["headers"]["Authorization"].split()[1]
    assert base64.b64decode(sent) == b"bope:p@ss/w:rd?#&+"


def test_doubts_name_what_would_keep_an_alert_from_arriving(webhook):
    settings = AlertSettings(
        channels={"good": webhook.url, "unset": "${NO_SUCH_URL}", "odd": "pigeon://s3cret-loft"},
        policies={"premum": {"drop": 0.2}},
    )
    policy, unset, odd = doubts(settings, ["premium"])
    assert "Did you mean 'premium'?" in policy
    assert "NO_SUCH_URL, which is not set" in unset
    assert "'odd'" in odd and "s3cret" not in odd
    assert webhook.messages == []


@pytest.mark.parametrize(
    ("section", "remedy"),
    [
        ({"drop": 10}, "0.1 is 10%"),
        ({"policies": {"up": {"drop": 0}}}, "0.1 is 10%"),
        ({"dorp": 0.1}, "Did you mean 'drop'"),
        ({"channels": {"team": "json://x"}, "notify": ["taem"]}, "Did you mean 'team'"),
        ({"notify": ["json://x"]}, "Put the url under"),
    ],
)
def test_a_mistake_in_the_settings_gets_its_remedy(section, remedy):
    with pytest.raises(InputError, match=remedy):
        validate(AlertSettings, section, "bope.toml")


def test_the_manuals_settings_load_and_apprise_reads_their_urls(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "guides/alerts.md").read_text()
    path = tmp_path / "bope.toml"
    path.write_text("\n".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)))
    secrets = {"SLACK_WEBHOOK_URL": SLACK, "TEAMS_WEBHOOK_URL": TEAMS, "SMTP_PASSWORD": "a/b c"}
    for name, value in secrets.items():
        monkeypatch.setenv(name, value)
    settings = load_config(path).alerts
    assert len(settings.channels) == 4
    assert doubts(settings, settings.policies) == []


def test_slack_shows_no_backslashes(posted):
    send(AlertSettings(channels={"team": SLACK}), "team", "Alerts", "up_5 fell (by 9%)", good=False)
    assert "fell (by 9%)" in str(posted) and "\\\\" not in str(posted)


def test_a_newer_teams_workflow_is_sent_to_its_own_address(monkeypatch):
    address = (
        "https://default0123.45.environment.api.powerplatform.com:443/powerautomate/automations/"
        "direct/cu/08/workflows/0123abcd/triggers/manual/paths/invoke"
    )
    answer = mock.Mock(return_value=mock.Mock(status_code=202, content=b"", text=""))
    monkeypatch.setattr(requests.Session, "send", answer)
    send_to(f"{address}?api-version=1&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig=abcd")
    assert answer.call_args.args[0].url.startswith(f"{address}?api-version=1&")
    assert answer.call_args.args[0].url.endswith("&sig=abcd")


@pytest.mark.slow
def test_slack_and_teams_get_the_same_from_the_oldest_apprise(beside):
    chosen = ["-m", "pytest", "-q", __file__, "-k", "(slack or teams) and not oldest"]
    assert (
        beside("apprise==1.12.*", "-c", "import apprise; print(apprise.__version__)")[:4] == "1.12"
    )
    assert "4 passed" in beside("apprise==1.12.*", *chosen)
