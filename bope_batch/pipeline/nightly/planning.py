"""Planning a night: pricing every policy, and finding what is not already known."""

import logging
from collections.abc import Sequence
from datetime import date
from typing import Any

import sqlalchemy as sa

from bope_batch.errors import InputError
from bope_batch.pipeline.capacity import require_memory
from bope_batch.pipeline.config import REPORTED_ONLY, Config
from bope_batch.pipeline.estimates import later_of
from bope_batch.pipeline.nightly.entries import failure
from bope_batch.pipeline.nightly.ledger.candidates import count_candidates
from bope_batch.pipeline.nightly.ledger.keeper import Keeper
from bope_batch.pipeline.nightly.ledger.launches import Launch, live_on
from bope_batch.pipeline.nightly.plan import Family, Pair, Plan, short_hash
from bope_batch.pipeline.nightly.price_step import (
    NO_POLICIES,
    Pricer,
    configured_baseline,
    trained_through,
)
from bope_batch.pipeline.nightly.workspace import Workspace
from bope_batch.policies.definition import Rule
from bope_batch.policies.prices import protected_notes
from bope_batch.progress import Progress
from bope_batch.quotes.snapshots.archive import load_manifest
from bope_batch.quotes.snapshots.stalls import find_stalls
from bope_batch.reporting.formatting import plural
from bope_batch.results.curve import Curve
from bope_batch.results.rows import METHOD_VERSION, Row
from bope_batch.warehouse import registry
from bope_batch.warehouse.connections import reading
from bope_batch.warehouse.publishing import stored_curves, stored_results

log = logging.getLogger(__name__)


def plan_night(
    config: Config, engine: sa.Engine, workspace: Workspace, record: sa.Row[Any], *, force: bool
) -> Plan:
    """Leave the plan in the workspace, with the rows and curves that need no evaluation."""
    with reading(engine) as connection:
        known = registry.all_policies(connection)
        rows = [] if force else stored_results(connection, workspace.as_of)
        curves = [] if force else stored_curves(connection, workspace.as_of)
    if not (policies := [policy for policy in known if policy.state != "retired"]):
        raise InputError(NO_POLICIES)
    baseline = configured_baseline(config, known)
    plan = _outline(config, workspace, record, len(policies), baseline)
    keeper = Keeper(config, engine, workspace, plan, baseline, force=force)
    live = live_on(policies, workspace.as_of)
    # One snapshot is in memory at a time: those before a launch, tonight's, then earlier spans'.
    launches = [Launch(keeper, policy, live) for policy in live]

    pricer = Pricer(config, workspace, plan.snapshot)
    window = pricer.snapshot.manifest.window
    plan.stale = any(stall.lasting for stall in find_stalls(pricer.snapshot.quotes, window))
    settled = _pair_up(config, plan, pricer, policies, live, baseline)
    count_candidates(keeper, pricer, [x for x in policies if x not in live], live)
    for launch in launches:
        launch.track(pricer)
    families = sorted(pricer.families.values(), key=lambda x: (x.segment, x.after or date.min))
    del pricer
    for launch in launches:
        launch.find_promises()
    keeper.close_earlier_spans()

    kept_rows, kept_curves = _without_unchanged(plan, families, rows, curves)
    plan.n_reused = len(kept_rows)
    plan.families = [x for x in families + keeper.families if x.pairs or x.has_curve or x.postings]
    workspace.clear()
    workspace.write_results("settled", settled + kept_rows, kept_curves, keeper.settled)
    workspace.write_books(keeper.books)
    workspace.write_plan(plan)
    return plan


def _pair_up(
    config: Config,
    plan: Plan,
    pricer: Pricer,
    policies: Sequence[registry.Registered],
    live: Sequence[registry.Registered],
    baseline: Rule | None,
) -> list[Row]:
    """Give each pair to its family, and return the rows of those that can have no figures."""
    log.info("Working out the prices of %s.", plural(len(policies), "policy", "policies"))
    against = pricer.stored(baseline.to_dict() if baseline else None)
    baseline_saw = baseline.trained_through if baseline else None
    settled, progress = list[Row](), Progress("Pricing", len(policies))
    for policy in policies:
        day = later_of(trained_through(policy.definition), baseline_saw)
        for segment, own in pricer.stored(policy.definition).items():
            notes = own.notes + tuple(f"The baseline: {note}" for note in against[segment].notes)
            if not own.fault:
                notes += protected_notes(Rule(**policy.definition), config.evaluation.protect)
            pair = Pair(
                segment=segment,
                policy=policy.name,
                policy_version=policy.version,
                trained_through=day,
                live_since=policy.live_since if policy in live else None,
                prices_hash=own.prices_hash,
                notes=notes,
            )
            if fault := own.fault or (
                against[segment].fault and f"The baseline: {against[segment].fault}"
            ):
                settled.append(failure(config, plan, pair, fault))
            elif (family := pricer.family(segment, day)) is None:
                waiting = f"It was trained through {day}, and the window has no later quotes yet."
                settled.append(failure(config, plan, pair, waiting, waiting=True))
            else:
                family.pairs.append(pair)
        progress.advance(1)
    for segment in (segment for segment in plan.sizes if not against[segment].fault):
        if family := pricer.family(segment, baseline_saw):
            family.has_curve = True
    for family in pricer.families.values():
        family.baseline_hash = against[family.segment].prices_hash
    return settled


def _without_unchanged(
    plan: Plan, families: Sequence[Family], rows: Sequence[Row], curves: Sequence[Curve]
) -> tuple[list[Row], list[Curve]]:
    """Take from the families what was published from the same inputs, and return that."""
    old_curves = {curve.inputs_hash: curve for curve in curves}
    old_rows = {(row.inputs_hash, row.policy): row for row in rows if row.status == "ok"}
    kept_rows, kept_curves = list[Row](), list[Curve]()
    for family in families:
        if family.has_curve and (curve := old_curves.get(plan.inputs_hash(family, of_curve=True))):
            kept_curves.append(curve)
            family.has_curve = False
        inputs = plan.inputs_hash(family)
        if all((inputs, pair.policy) in old_rows for pair in family.pairs):
            kept_rows += [old_rows[inputs, pair.policy] for pair in family.pairs]
            family.pairs = []
    return kept_rows, kept_curves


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
    return Plan(
        snapshot=record.snapshot,
        snapshot_hash=manifest.content_hash,
        training_snapshot=record.training_snapshot,
        training_hash=training.content_hash if training else None,
        settings_hash=record.settings_hash,
        terms_hash=short_hash(
            METHOD_VERSION, record.settings_hash, baseline and baseline.to_dict()
        ),
        reported_hash=short_hash(config.evaluation.model_dump(include=REPORTED_ONLY)),
        warnings=manifest.warnings + (training.warnings if training else ()),
        sizes=manifest.segments,
        bytes_per_process=require_memory(config, config.evaluation, manifest, training),
        comparisons=n_policies * len(manifest.segments),
    )
