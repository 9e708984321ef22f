"""Sending one message to one named channel, through Apprise."""

import copy
import hashlib
import html
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from bope_batch.errors import BopeError, InputError
from bope_batch.redaction import remember_secret, scrub
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.tomlfile import did_you_mean

if TYPE_CHECKING:
    from apprise import Apprise

# Slow mail relays and chat workflows answer within this; a night should wait no longer.
SEND_SECONDS = 60
_MOST_RECORDS = 1_000
_MARKDOWN = re.compile(r"[\\`*_\[\]()<>~|#]")
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_ROUTED_WORKFLOW = re.compile(
    r"https://(?P<place>[\w.:-]+/powerautomate/automations/direct(?P<route>/cu/\d+))/workflows/"
)
_PLAIN_TITLE = re.compile(r"""[\w ,:%+'"-]{1,150}""")


class Undelivered(BopeError):
    """Some recipient did not take a message. `reached` names those who did."""

    def __init__(self, message: str, reached: frozenset[str]) -> None:
        super().__init__(message)
        self.reached = reached


@contextmanager
def _urls_kept_out_of_logs() -> Iterator[list[logging.LogRecord]]:
    """Keep Apprise's log and urllib3's debugging, which quote a secret url, from other logs."""
    log, said = logging.getLogger("apprise"), BufferingHandler(_MOST_RECORDS)
    said.setLevel(logging.WARNING)
    log.propagate = False
    log.addHandler(said)
    before = logging.root.manager.disable
    logging.disable(max(before, logging.DEBUG))
    try:
        yield said.buffer
    finally:
        logging.disable(before)
        log.removeHandler(said)


def send(
    settings: AlertSettings,
    channel: str,
    title: str,
    body: str,
    *,
    good: bool,
    urgent: bool = False,
    reached: frozenset[str] = frozenset(),
) -> None:
    """Send one message to each recipient not yet `reached`, or raise a BopeError with no url."""
    import apprise

    # Teams and others read a title as Markdown.
    if not _PLAIN_TITLE.fullmatch(title):
        title = title.partition(":")[0]
    kind, has_failed = apprise.NotifyType.SUCCESS if good else apprise.NotifyType.WARNING, False
    kind = apprise.NotifyType.FAILURE if urgent else kind
    with _urls_kept_out_of_logs() as said:
        service = _open(settings, channel)
        for name, server in _recipients(service):
            if name in reached:
                continue
            alone = apprise.Apprise(asset=service.asset)
            alone.add(server)
            text = _escaped(body, server) if apprise.__version__.startswith("1.") else body
            if alone.notify(text, title, notify_type=kind, body_format=apprise.NotifyFormat.TEXT):
                reached |= {name}
            else:
                has_failed = True
        reason = scrub(" ".join(record.getMessage() for record in said)) or "It did not answer."
    if has_failed:
        whom = "Some recipients of channel" if reached else "Channel"
        raise Undelivered(f"{whom} {channel!r} did not take the message: {reason}", reached)


def _escaped(body: str, server: Any) -> str:
    """Apprise escapes a body for each service, but before release 2 not for Slack or Markdown."""
    import apprise

    if type(server).__name__ == "NotifySlack":
        # Slack has no backslash escapes, and in its Markdown Apprise would restore a mention.
        server.notify_format = apprise.NotifyFormat.TEXT
        return html.escape(body, quote=False)
    return _MARKDOWN.sub(r"\\\g<0>", body) if server.notify_format == "markdown" else body


def _recipients(service: "Apprise") -> Iterator[tuple[str, Any]]:
    """Each address or room as a server of its own, since Apprise fails a send if any one fails."""
    for number, server in enumerate(service):
        targets = getattr(server, "targets", None)
        if not isinstance(targets, list) or len(targets) < 2:
            yield str(number), server
            continue
        for place, target in enumerate(targets):
            alone: Any = copy.copy(server)
            alone.targets = [target]
            for copies in ("cc", "bcc") if place else ():
                if isinstance(getattr(alone, copies, None), set):
                    setattr(alone, copies, set())
            yield hashlib.sha256(f"{number} {target}".encode()).hexdigest()[:12], alone


@_urls_kept_out_of_logs()
def doubts(settings: AlertSettings, policy_names: Iterable[str]) -> list[str]:
    """What would keep an alert from arriving. Sends nothing."""
    known = list(policy_names)
    found = [
        f"[alerts.policies] names {name!r}, which is not an active policy."
        + did_you_mean(name, known)
        for name in settings.policies
        if name not in known
    ]
    for channel in settings.channels:
        try:
            _open(settings, channel)
        except InputError as error:
            found.append(str(error))
    return found


def _open(settings: AlertSettings, channel: str) -> "Apprise":
    import apprise

    asset = apprise.AppriseAsset(app_id="bope", app_desc="bope-batch", async_mode=False)
    service, url = apprise.Apprise(asset=asset), _url(settings, channel)
    if not (service.add(url) or _add_routed_workflow(service, url)):
        raise InputError(
            f"The url of channel {channel!r} is not one that Apprise can read. Write it like "
            "slack://A/B/C, mailtos://user:${PASSWORD}@host?to=team@host or jsons://host/path."
        )
    for server in service:
        # Apprise sends any length by default, which a service may refuse.
        if "overflow=" not in url:
            server.overflow_mode = apprise.OverflowMode.SPLIT
        # Its own limits are 4 s, after which a slow service would be sent the message again.
        for option, limit in [("rto=", "socket_read_timeout"), ("cto=", "socket_connect_timeout")]:
            if option not in url:
                setattr(server, limit, SEND_SECONDS)
    return service


def _add_routed_workflow(service: "Apprise", url: str) -> bool:
    """Newer Teams workflows have a part /cu/N in their url, which Apprise 1.12 cannot read."""
    found = _ROUTED_WORKFLOW.match(url)
    if found is None or not service.add(url.replace(found["route"], "", 1)):
        return False
    server: Any = service[0]
    # It writes the address afresh, with /workflows straight after the host.
    server.host, server.port, server.power_automate = found["place"], None, False
    return True


def _url(settings: AlertSettings, channel: str) -> str:
    written = settings.channels[channel].get_secret_value()

    def value(match: re.Match[str]) -> str:
        secret = os.environ.get(match[1])
        if not secret:
            raise InputError(
                f"Channel {channel!r} uses the environment variable {match[1]}, which is not set. "
                "Set it where the job runs."
            )
        remember_secret(secret)
        before, after = written[: match.start()], written[match.end() :]
        in_login = re.fullmatch(r"\w+://[^/@]*", before) and re.match(r"[^/?]*@", after)
        in_parameter = re.search(r"[?&][^&=]+=$", before)
        return quote(secret, safe="") if in_login or in_parameter else secret

    url = _VARIABLE.sub(value, written).strip()
    remember_secret(url)
    return url
