"""The files that the demo leaves for its user, and the rule for when it may replace them."""

import hashlib
import json
import shutil
from datetime import date
from pathlib import Path

from bope_batch.errors import InputError
from bope_batch.policies.definition import Policy, as_toml
from bope_batch.simulation.insurer import FEATURES

WINDOW_DAYS = 28
ATTRIBUTION_DAYS = 1
LAUNCHED, HOLDOUT = "discount", "holdout"

_CONFIG = """\
# Written by `bope demo`. The quotes and the results share one database.
[warehouse]
url = {url}

[source]
window_days = {window_days}
attribution_days = {attribution_days}

[source.quotes]
table = "quotes"
customer_id = "customer_id"
priced_by = "priced_by"
arm = "test_arm"
features = {features}
# To see profit too:
# unit_cost = "unit_cost"

[source.purchases]
table = "purchases"

# Alerts stay in the database until a channel is named:
# [alerts.channels]
# pricing = "${{SLACK_WEBHOOK_URL}}"
"""

_POLICIES = """\
# After a change: bope policy sync && bope run
[[policy]]
name = "direct +5%"
owner = "pricing"
description = "5% more for customers who come directly."
expression = "price * 1.05 if channel == 'direct' else price"

[[policy]]
name = "{launched}"
owner = "partnerships"
description = "10% less on comparison sites."
expression = "price * 0.9 if channel == 'comparison' else price"
trained_through = {trained_through}

[[policy]]
name = "comparison +8%"
owner = "finance"
description = "8% more on comparison sites, to cover their fee."
expression = "price * 1.08 if channel == 'comparison' else price"

[[policy]]
name = "brokers +3%"
owner = "partnerships"
description = "3% more through brokers."
expression = "price * 1.03 if channel == 'broker' else price"

[[policy]]
name = "direct doubled"
owner = "finance"
description = "Twice the price for direct customers."
expression = "price * 2 if channel == 'direct' else price"
"""

_RECEIPT = ".bope-demo"
_EDITABLE = ("bope.toml", "policies.toml")
_MADE = ("bope.db", "bope.db-wal", "bope.db-shm", "quotes.csv", "report.html", "snapshots")


def refuse_to_overwrite(folder: Path) -> None:
    """The demo replaces only an earlier demo, and only one whose settings nobody has edited."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder as --dir.")
    receipt = folder / _RECEIPT
    if receipt.is_file():
        if receipt.read_text() != _fingerprint(folder):
            raise InputError(
                f"The demo in {folder} has been edited. Give another --dir, or delete that folder."
            )
    elif taken := [name for name in (*_EDITABLE, *_MADE) if (folder / name).exists()]:
        raise InputError(f"The demo would overwrite {folder / taken[0]}. Give another --dir.")


def write_settings(folder: Path, url: str | None, trained_through: date) -> None:
    """Start the folder afresh, with bope.toml and policies.toml."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder / name for name in _MADE):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
    config = _CONFIG.format(
        url=json.dumps(url or "sqlite:///bope.db", ensure_ascii=False),
        window_days=WINDOW_DAYS,
        attribution_days=ATTRIBUTION_DAYS,
        features=json.dumps(FEATURES),
    )
    (folder / "bope.toml").write_text(config, encoding="utf-8")
    policies = _POLICIES.format(launched=LAUNCHED, trained_through=trained_through)
    (folder / "policies.toml").write_text(policies)
    (folder / _RECEIPT).write_text(_fingerprint(folder))


def add_policy(folder: Path, policy: Policy) -> None:
    """List a policy that was registered, or the next `bope policy sync` would retire it."""
    with (folder / "policies.toml").open("a", encoding="utf-8") as file:
        file.write(f"\n{as_toml(policy)}")
    (folder / _RECEIPT).write_text(_fingerprint(folder))


def launch(folder: Path, live_since: date) -> None:
    """Write the launch into the policy file, as its owner would."""
    path, name = folder / "policies.toml", f'name = "{LAUNCHED}"\n'
    keys = f'state = "live"\nlive_since = {live_since}\nholdout = "{HOLDOUT}"\n'
    path.write_text(path.read_text("utf-8").replace(name, name + keys), "utf-8")
    (folder / _RECEIPT).write_text(_fingerprint(folder))


def _fingerprint(folder: Path) -> str:
    paths = [folder / name for name in _EDITABLE]
    return hashlib.sha256(b"".join(p.read_bytes() for p in paths if p.is_file())).hexdigest()
