"""Pricing a snapshot under every policy, and planning what is not already known."""

import hashlib
import json
import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import sqlalchemy as sa

from bope_batch.errors import InputError
from bope_batch.pipeline.capacity import require_memory
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.estimates import later_of, microseconds
from bope_batch.pipeline.nightly import counting
from bope_batch.pipeline.nightly.entries import failure, own_fault
from bope_batch.pipeline.nightly.plan import Family, Pair, Plan
from bope_batch.pipeline.nightly.workspace import Workspace, save_prices
from bope_batch.pipeline.policies.baseline import named_rule
from bope_batch.pipeline.policies.pricing import Priced, price_snapshot
from bope_batch.policies.definition import Rule
from bope_batch.progress import Progress
from bope_batch.quotes.snapshots.archive import load_manifest, load_snapshot
from bope_batch.quotes.snapshots.format import Snapshot
from bope_batch.quotes.snapshots.stalls import find_stalls
from bope_batch.reporting.formatting import plural
from bope_batch.results.rows import Row
from bope_batch.time_limit import seconds_left
from bope_batch.warehouse import registry
from bope_batch.warehouse.connections import reading
from bope_batch.warehouse.publishing import stored_curves, stored_results

log = logging.getLogger(__name__)

NO_POLICIES = (
    "The registry has no candidate or live policy, so there is nothing to evaluate. "
    "Register some with `bope policy sync` or `bope policy add`."
)


@dataclass(frozen=True)
class _Stored:
    """A policy's prices on one segment: their hash in the store, or else why it has none."""

    prices_hash: str | None = None
    notes: tuple[str, ...] = ()
    fault: str | None = None


def plan_night(
    config: Config, engine: sa.Engine, workspace: Workspace, record: sa.Row[Any], *, force: bool
) -> Plan:
    """Leave the plan in the workspace, with the rows and curves that need no evaluation."""
    with reading(engine) as connection:
        known = registry.all_policies(connection)
        registered = registry.registration_times(connection)
        rows = [] if force else stored_results(connection, workspace.as_of)
        curves = [] if force else stored_curves(connection, workspace.as_of)
    if not (policies := [policy for policy in known if policy.state != "retired"]):
        raise InputError(NO_POLICIES)
    baseline = configured_baseline(config, known)
    plan = _outline(config, workspace, record, len(policies), baseline)
    pricer = _Pricer(config, workspace, load_snapshot(workspace.store, plan.snapshot))
    window = pricer.snapshot.manifest.window
    plan.stale = any(stall.lasting for stall in find_stalls(pricer.snapshot.quotes, window))
    with reading(engine) as connection:
        earlier = counting.earlier_sums(connection, window, plan.settings_hash)

    log.info("Working out the prices of %s.", plural(len(policies), "policy", "policies"))
    against = pricer.stored(baseline.to_dict()) if baseline else defaultdict(_Stored)
    families: dict[tuple[str, date | None], Family] = {}

    def family_of(segment: str, day: date | None) -> Family | None:
        after, n_quotes = pricer.unseen(segment, day)
        if n_quotes and (segment, after) not in families:
            baseline_hash = against[segment].prices_hash
            families[segment, after] = Family(
                segment=segment, after=after, n_quotes=n_quotes, baseline_hash=baseline_hash
            )
        return families.get((segment, after))

    settled: list[Row] = []
    progress = Progress("Pricing", len(policies))
    baseline_saw = baseline.trained_through if baseline else None
    for policy in policies:
        own_day = _trained_through(policy.definition)
        day, zone = later_of(own_day, baseline_saw), config.source.timezone
        first = counting.first_countable(own_day, registered[policy.name, policy.version], zone)
        if baseline_saw:
            first = max(first, counting.first_countable(baseline_saw, window.start, zone))
        for segment, own in pricer.stored(policy.definition).items():
            notes = own.notes + tuple(f"The baseline: {note}" for note in against[segment].notes)
            pair = Pair(
                segment=segment,
                policy=policy.name,
                policy_version=policy.version,
                trained_through=day,
                prices_hash=own.prices_hash,
                notes=notes,
            )
            if fault := own.fault or (
                against[segment].fault and f"The baseline: {against[segment].fault}"
            ):
                settled.append(failure(config, plan, pair, fault))
            elif (family := family_of(segment, day)) is None:
                waiting = f"It was trained through {day}, and the window has no later quotes yet."
                settled.append(failure(config, plan, pair, waiting, waiting=True))
            else:
                sums = (
                    x
                    for x in earlier.get((segment, policy.name, policy.version), ())
                    if x.terms == plan.terms_hash
                )
                pair.carried, pair.count_from = counting.take_up(
                    sums, first, window, pricer.instants[segment]
                )
                family.pairs.append(pair)
        progress.advance(1)
    for segment in (segment for segment in plan.sizes if not against[segment].fault):
        if family := family_of(segment, baseline_saw):
            family.has_curve = True

    kept_curves = {curve.inputs_hash: curve for curve in curves}
    kept_rows = {(row.inputs_hash, row.policy): row for row in rows if row.status == "ok"}
    unchanged_curves = []
    for family in sorted(
        families.values(), key=lambda each: (each.segment, each.after or date.min)
    ):
        if family.has_curve and (curve := kept_curves.get(plan.inputs_hash(family, of_curve=True))):
            unchanged_curves.append(curve)
            family.has_curve = False
        inputs = plan.inputs_hash(family)
        if all((inputs, pair.policy) in kept_rows for pair in family.pairs):
            settled += [kept_rows[inputs, pair.policy] for pair in family.pairs]
            plan.n_reused, family.pairs = plan.n_reused + len(family.pairs), []
        if family.pairs or family.has_curve:
            plan.families.append(family)
    workspace.clear()
    workspace.write_results("settled", settled, unchanged_curves)
    workspace.write_plan(plan)
    return plan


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


class _Pricer:
    """One snapshot, priced under one policy after another."""

    def __init__(self, config: Config, workspace: Workspace, snapshot: Snapshot) -> None:
        self.config, self.workspace, self.snapshot = config, workspace, snapshot
        # Opened here, so that a source that is down fails the step and not each scored policy.
        self.source = config.open_source()
        times = microseconds(snapshot.quotes["quoted_at"])
        self.instants = {segment: times[rows] for segment, rows in snapshot.positions.items()}

    def stored(self, definition: Mapping[str, Any]) -> dict[str, _Stored]:
        return dict(self._stored(definition))

    def unseen(self, segment: str, day: date | None) -> tuple[date | None, int]:
        """The day, unless all of the segment's quotes are later anyway, and how many are."""
        times, window = self.instants[segment], self.snapshot.manifest.window
        if day is None:
            return None, len(times)
        seen = int(
            np.searchsorted(
                times, counting.first_countable(day, window.start, self.config.source.timezone)
            )
        )
        return day if seen else None, len(times) - seen

    def _stored(self, definition: Mapping[str, Any]) -> Iterator[tuple[str, _Stored]]:
        positions, workspace = self.snapshot.positions, self.workspace
        try:
            priced = price_policy(
                self.config, self.source, definition, self.snapshot, by_segment=True
            )
        except Exception as error:
            yield from dict.fromkeys(positions, _Stored(fault=own_fault(error))).items()
            return
        for segment, rows in positions.items():
            if segment in priced.faults:
                yield segment, _Stored(fault=own_fault(InputError(priced.faults[segment])))
            else:
                yield (
                    segment,
                    _Stored(
                        save_prices(workspace.store, workspace.as_of, priced.prices[rows]),
                        priced.notes,
                    ),
                )


def _trained_through(definition: Mapping[str, Any]) -> date | None:
    """A definition that cannot be read fails when it is priced."""
    try:
        return date.fromisoformat(definition["trained_through"])
    except (KeyError, TypeError, ValueError):
        return None


def _outline(
    config: Config,
    workspace: Workspace,
    record: sa.Row[Any],
    n_policies: int,
    baseline: Rule | None,
) -> Plan:
    """The plan as far as the manifests give it, so that too large a night loads nothing."""
    store = workspace.store
    manifest = load_manifest(store, record.snapshot)
    training = load_manifest(store, record.training_snapshot) if record.training_snapshot else None
    terms = json.dumps([record.settings_hash, baseline and baseline.to_dict()], sort_keys=True)
    return Plan(
        snapshot=record.snapshot,
        snapshot_hash=manifest.content_hash,
        training_snapshot=record.training_snapshot,
        training_hash=training.content_hash if training else None,
        settings_hash=record.settings_hash,
        terms_hash=hashlib.sha256(terms.encode()).hexdigest()[:16],
        until=counting.instant(manifest.window.end),
        warnings=manifest.warnings + (training.warnings if training else ()),
        sizes=manifest.segments,
        bytes_per_process=require_memory(config, config.evaluation, manifest, training),
        comparisons=n_policies * len(manifest.segments),
    )
