"""Pricing a snapshot under one policy after another."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa

from bope_batch.errors import InputError
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly.entries import own_fault
from bope_batch.pipeline.nightly.plan import Family
from bope_batch.pipeline.nightly.workspace import Workspace, load_prices, save_prices
from bope_batch.pipeline.policies.baseline import named_rule
from bope_batch.pipeline.policies.pricing import Priced, price_snapshot
from bope_batch.policies.definition import Rule
from bope_batch.policies.prices import Prices
from bope_batch.quotes.days import DAY, instant, instants
from bope_batch.quotes.snapshots.archive import load_snapshot
from bope_batch.quotes.snapshots.format import Snapshot
from bope_batch.quotes.window import midnight
from bope_batch.time_limit import seconds_left
from bope_batch.warehouse import registry

NO_POLICIES = (
    "The registry has no candidate or live policy, so there is nothing to evaluate. "
    "Register some with `bope policy sync` or `bope policy add`."
)


@dataclass(frozen=True)
class Stored:
    """A policy's prices on one segment: their hash in the store, or else why it has none."""

    prices_hash: str | None = None
    notes: tuple[str, ...] = ()
    fault: str | None = None


def configured_baseline(config: Config, policies: list[registry.Registered]) -> Rule | None:
    if config.evaluation.baseline is None:
        return None
    return named_rule(
        config.evaluation.baseline, {x.name: x.definition for x in policies}, "The baseline"
    )


def price_policy(
    config: Config,
    source: sa.Engine,
    definition: Mapping[str, Any],
    quotes: Snapshot,
    *,
    by_segment: bool = False,
) -> Priced:
    return price_snapshot(
        definition,
        quotes,
        log=config.source,
        source=source,
        settings=config.policies,
        base_dir=config.folder,
        by_segment=by_segment,
        isolated=math.isfinite(seconds_left()),
    )


def trained_through(definition: Mapping[str, Any]) -> date | None:
    """A definition that cannot be read fails when it is priced."""
    try:
        return date.fromisoformat(definition["trained_through"])
    except (KeyError, TypeError, ValueError):
        return None


def priced_throughout(definition: Mapping[str, Any]) -> dict[str, Any]:
    """The rule for the quotes that it was trained on too. A scored table need not have those."""
    can_price = "expression" in definition or "function" in definition
    return {key: x for key, x in definition.items() if key != "trained_through" or not can_price}


def first_after(day: date, timezone: str) -> int:
    """The instant at which the next day begins."""
    return instant(midnight(min(max(day, date(1970, 1, 1)), date.max - 2 * DAY) + DAY, timezone))


class Pricer:
    """One snapshot, with the prices worked out on it and the families to be fitted on it."""

    def __init__(self, config: Config, workspace: Workspace, snapshot_id: str) -> None:
        self.config, self.workspace, self.snapshot_id = config, workspace, snapshot_id
        self.snapshot = snapshot = load_snapshot(workspace.store, snapshot_id)
        # Opened here, so that a source that is down fails the step and not each scored policy.
        self.source = config.open_source()
        self.times = instants(snapshot.quotes["quoted_at"])
        self.instants = {segment: self.times[rows] for segment, rows in snapshot.positions.items()}
        self.families: dict[tuple[str, date | None], Family] = {}
        self._stored: dict[tuple[str, int], dict[str, Stored]] = {}

    def stored(self, rule: Mapping[str, Any] | None, since: int = 0) -> dict[str, Stored]:
        """By segment. Quotes before `since` keep their logged price, and with no rule all do."""
        if rule is None:
            return dict.fromkeys(self.instants, Stored())
        key = json.dumps(rule, sort_keys=True), int(np.searchsorted(self.times, since))
        if key not in self._stored:
            self._stored[key] = dict(self._price(rule, key[1]))
        return self._stored[key]

    def logged(self, segment: str) -> Prices:
        return self.snapshot.quotes["price"].to_numpy(float)[self.snapshot.positions[segment]]

    def load(self, segment: str, digest: str | None) -> Prices:
        if digest is None:
            return self.logged(segment)
        return load_prices(self.workspace.store, self.workspace.as_of, digest)

    def save(self, prices: Prices) -> str:
        return save_prices(self.workspace.store, self.workspace.as_of, prices)

    def family(self, segment: str, day: date | None) -> Family | None:
        """That of the segment's quotes after the day, if there are any."""
        times, window = self.instants[segment], self.snapshot.manifest.window
        start = instant(window.start)
        if day is not None:
            start = max(start, first_after(day, self.config.source.timezone))
        seen = int(np.searchsorted(times, start))
        if seen == len(times):
            return None
        # Where all of the segment's quotes are later anyway, no fit of its own is needed.
        after, start = (day, start) if seen else (None, instant(window.start))
        return self.families.setdefault(
            (segment, after),
            Family(
                snapshot=self.snapshot_id,
                segment=segment,
                after=after,
                n_quotes=len(times) - seen,
                days=timedelta(microseconds=instant(window.end) - start) / DAY,
            ),
        )

    def _price(self, rule: Mapping[str, Any], skipped: int) -> Iterator[tuple[str, Stored]]:
        snapshot = self.snapshot
        later = replace(
            snapshot, quotes=snapshot.quotes[skipped:], features=snapshot.features[skipped:]
        )
        try:
            priced = price_policy(self.config, self.source, rule, later, by_segment=True)
        except Exception as error:
            yield from dict.fromkeys(snapshot.positions, Stored(fault=own_fault(error))).items()
            return
        prices = priced.prices
        if skipped:
            prices = np.append(snapshot.quotes["price"].to_numpy(float)[:skipped], prices)
        for segment, rows in snapshot.positions.items():
            if segment in priced.faults:
                yield segment, Stored(fault=own_fault(InputError(priced.faults[segment])))
            else:
                yield segment, Stored(self.save(prices[rows]), priced.notes)
