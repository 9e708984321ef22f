"""Trying a configuration on a sample of quotes. Nothing is written, not even a missing table."""

import importlib.util
import os
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal

import joblib
import sqlalchemy as sa

from bope_batch.errors import BopeError, InputError
from bope_batch.estimation.diagnostics.demand import PAPER_MODEL
from bope_batch.estimation.evidence import weigh_evidence
from bope_batch.estimation.protected import relative_change
from bope_batch.pipeline.airflow_version import too_old_airflow
from bope_batch.pipeline.capacity import GB, night_seconds, require_room
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.estimates import read_quotes
from bope_batch.pipeline.nightly.price_step import NO_POLICIES, configured_baseline, price_policy
from bope_batch.pipeline.nightly.steps import require_past
from bope_batch.progress import duration
from bope_batch.quotes.database.extraction import Period, count_period, read_first_rows
from bope_batch.quotes.database.infer_config import toml_string
from bope_batch.quotes.database.refunds import window_refunds
from bope_batch.quotes.offers import as_offers, money_is_per
from bope_batch.quotes.settings import Source
from bope_batch.quotes.snapshots.archive import sample_quotes
from bope_batch.quotes.snapshots.format import Snapshot
from bope_batch.quotes.snapshots.store import NIGHTS
from bope_batch.quotes.snapshots.window_warnings import undeclared_warnings
from bope_batch.quotes.validation import REASONS, ROUTINE
from bope_batch.quotes.window import Window
from bope_batch.reporting.alerts.channels import doubts
from bope_batch.screening.arms import described, read_arms
from bope_batch.warehouse.connections import connect, reading, resolve_url
from bope_batch.warehouse.failures import describe_failure
from bope_batch.warehouse.registry import Registered, all_policies
from bope_batch.warehouse.schema import require_supported, stored_revision
from bope_batch.warehouse.timeouts import unlimited_statements

_FAULTS = (BopeError, OSError, sa.exc.DBAPIError)


@dataclass(frozen=True)
class Finding:
    """Only a failure would stop a night, or fail one of its policies."""

    level: Literal["ok", "warning", "failed"]
    subject: str
    message: str


def check(config: Config, as_of: date) -> Iterator[Finding]:
    """Every finding, as it is made. One failure does not hide the next."""
    require_past(config, as_of)
    known, policies = list[Registered](), list[Registered]()
    try:
        known = _registered(config)
        policies = [policy for policy in known if policy.state != "retired"]
        yield Finding("ok", "warehouse", f"Active policies: {len(policies)}.")
        if not policies:
            yield Finding("warning", "policies", NO_POLICIES)
    except _FAULTS as error:
        yield Finding("failed", "warehouse", describe_failure(error))

    yield _store(config)
    if config.evaluation.solver == "gurobi" and importlib.util.find_spec("gurobipy") is None:
        remedy = 'Install this package\'s `gurobi` extra, or use solver = "native".'
        yield Finding("failed", "solver", f"gurobipy is not installed. {remedy}")
    if config.evaluation.model == "paper":
        yield Finding("warning", "model", PAPER_MODEL.message)
    if old := too_old_airflow():
        yield Finding("warning", "airflow", old)
    for doubt in doubts(config.alerts, [policy.name for policy in policies]):
        yield Finding("warning", "alerts", doubt)

    window = Window.for_night(as_of, config.source)
    sample = yield from _sample(config, config.source, window, "quotes")
    if sample is None:
        return
    if days := config.evaluation.training_days:
        yield from _sample(
            config, config.source.for_training, window.earlier(days), "training quotes"
        )
    try:
        if unlimited := unlimited_statements(config.open_source()):
            yield Finding("warning", "source", unlimited)
        yield from _design(config, sample)
        yield from _purchases(config, window)
        yield _capacity(config, sample, len(policies))
    except _FAULTS as error:
        yield Finding("failed", "quotes", describe_failure(error))
    try:
        if baseline := configured_baseline(config, known):
            yield from _policy(config, "baseline", baseline.to_dict(), sample)
    except _FAULTS as error:
        yield Finding("failed", "baseline", describe_failure(error))
    for policy in policies:
        yield from _policy(config, f"policy {policy.name!r}", policy.definition, sample)


def _design(config: Config, sample: Snapshot) -> Iterator[Finding]:
    """The declared roles as the estimator reads them, and the columns that may be undeclared."""
    table, quotes = config.source.quotes, sample.quotes
    if "arm" in quotes:
        arms = read_arms(quotes["arm"])
        outside = f"{quotes['arm'].isna().sum():,} are outside the test"
        if len(arms.names) > 1:
            yield Finding("ok", "arms", f"{described(arms)}; {outside}.")
        else:
            yield Finding("warning", "arms", f"The sample has fewer than two arms; {outside}.")
    if "customer_id" in quotes:
        yield Finding("ok", "customers", f"{quotes['customer_id'].nunique():,} in the sample.")
    if "quantity" in quotes:
        units = quotes["quantity"]
        yield Finding("ok", "quantity", f"From {units.min():,g} to {units.max():,g} units.")
    known = sample.manifest.coded_warnings
    log = read_quotes((quotes, sample.features), config.source, known=known).log
    for warning in weigh_evidence(log, config.assumptions)[1].warnings:
        if warning not in known:
            yield Finding("warning", "quotes", warning.message)
    used = {name.casefold() for name in (*table.roles.values(), *table.features)}
    window = sample.manifest.window
    period = Period(table.quoted_at, window.start, window.end, config.source.timezone)
    for name, text in read_first_rows(config.open_source(), table, len(quotes), period).items():
        for warning in (
            undeclared_warnings(str(name), text, table) if str(name).casefold() not in used else ()
        ):
            yield Finding("warning", "quotes", warning.message)


def _purchases(config: Config, window: Window) -> Iterator[Finding]:
    if refunds := window_refunds(config.open_source(), config.source, window):
        yield Finding(
            "warning",
            "purchases",
            f"Every row counts as a sale, but some look refunded or cancelled: {refunds.signs}. To "
            f"leave them out, write this in [source.purchases], in place of any table, schema or "
            f"query: query = {toml_string(refunds.query)}",
        )


def _capacity(config: Config, sample: Snapshot, n_policies: int) -> Finding:
    """The sample stands for the whole window in its segments, and in the rows that are kept."""
    manifest, source = sample.manifest, config.source
    period = Period("quoted_at", manifest.window.start, manifest.window.end, source.timezone)
    rows = count_period(config.open_source(), source.quotes, source.quotes.quoted_at, period)
    n_quotes, n_features = rows * manifest.kept // manifest.rows_read, len(manifest.features)
    largest = n_quotes * max(manifest.segments.values()) // manifest.kept
    try:
        needed = require_room(config, config.evaluation, n_quotes, largest, n_features)
    except InputError as error:
        return Finding("failed", "night", str(error))
    cores = min(config.resources.cores or joblib.cpu_count(), joblib.cpu_count())
    seconds = night_seconds(n_quotes, len(manifest.segments), n_features, n_policies, cores)
    time = f" and take {duration(seconds)}" * (config.evaluation.model == "safe")
    return Finding(
        "ok", "night", f"About {n_quotes:,} quotes, which need {needed / GB:.1f} GB{time}."
    )


def _registered(config: Config) -> list[Registered]:
    require_supported(config.warehouse_url)
    address = resolve_url(config.warehouse_url)
    if address.get_backend_name() == "sqlite":
        path = address.database or ":memory:"
        if path != ":memory:" and "uri" not in address.query and not Path(path).exists():
            return []
    with reading(connect(config.warehouse_url, timeouts=config.timeouts)) as connection:
        return [] if stored_revision(connection) is None else all_policies(connection)


def _store(config: Config) -> Finding:
    try:
        store = config.open_store()
        nights = store.folders(NIGHTS)
    except _FAULTS as error:
        return Finding("failed", "store", describe_failure(error))
    if store.is_folder:
        folder = Path(store.address())
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            remedy = "Mend that, or change store in [snapshots]."
            return Finding("failed", "store", f"{nearest} is not a writable folder. {remedy}")
    return Finding("ok", "store", f"Nights in {store.address()}: {len(nights)}.")


def _sample(
    config: Config, source: Source, window: Window, subject: str
) -> Generator[Finding, None, Snapshot | None]:
    period = f"from {window.start:%Y-%m-%d} to {window.end:%Y-%m-%d}"
    try:
        sample = sample_quotes(config.open_source(), source, window)
    except _FAULTS as error:
        yield Finding("failed", subject, describe_failure(error))
        return None
    manifest = sample.manifest
    if not manifest.kept:
        remedy = "Check that they are being loaded, or try another night with --date."
        yield Finding("failed", subject, f"There are no quotes {period}. {remedy}")
        return None
    features = ", ".join(f"{name} ({kind})" for name, kind in manifest.features.items())
    decided, per = as_offers(sample.quotes), money_is_per(sample.quotes)
    sold = f"{decided['purchased'].mean():.1%} bought"
    if "units" in sample.quotes:
        sold = f"{sample.quotes['units'].sum() / len(decided):,.2f} units sold per {per}"
    size = f"{len(decided):,}" + f" {per}s" * bool(per)
    yield Finding(
        "ok", subject, f"A sample of {size} {period}, {sold}. Features: {features or 'none'}."
    )
    if not features:
        caveat = "If prices depended on anything about the customer, the bounds are void."
        yield Finding("warning", subject, f"[source.quotes] lists no features. {caveat}")
    for reason, count in manifest.left_out.items():
        if reason not in ROUTINE:
            yield Finding("warning", subject, f"{count:,} would be quarantined: {REASONS[reason]}.")
    for warning in manifest.warnings:
        yield Finding("warning", subject, warning)
    return sample


def _policy(
    config: Config, subject: str, definition: Mapping[str, Any], sample: Snapshot
) -> Iterator[Finding]:
    try:
        priced = price_policy(config, config.open_source(), definition, sample)
    except _FAULTS as error:
        yield Finding("failed", subject, describe_failure(error))
        return
    change = relative_change(priced.prices, sample.quotes["price"].to_numpy())
    yield Finding(
        "ok",
        subject,
        f"Prices change by {change.mean():+.1%} on average, "
        f"from {change.min():+.1%} to {change.max():+.1%}.",
    )
    for note in priced.notes:
        yield Finding("warning", subject, note)
