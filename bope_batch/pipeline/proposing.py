"""Suggestions and test designs for a file or the latest snapshot, and registering a suggestion."""

import logging
from dataclasses import replace
from typing import Any

from bope_batch.errors import InputError
from bope_batch.estimation.protected import names_of
from bope_batch.pipeline.config import Config, EvaluationSettings
from bope_batch.pipeline.one_file import FileJob, snapshot_file
from bope_batch.pipeline.policies.baseline import named_rule
from bope_batch.pipeline.policies.registration import add_policy
from bope_batch.pipeline.rows import price_bins, result_row
from bope_batch.policies.definition import MAX_DESCRIPTION, Policy, Rule
from bope_batch.proposals.design import design_test
from bope_batch.proposals.suggestion import Search, search_rules
from bope_batch.quotes.design import local_times, quoted_after
from bope_batch.quotes.offers import as_offers
from bope_batch.quotes.parsing.cells import matching_names
from bope_batch.quotes.snapshots.archive import load_snapshot
from bope_batch.quotes.window import today
from bope_batch.reporting.reading import published_run
from bope_batch.reporting.suggestions import in_words
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.proposals import PriceTestPlan, Suggestion
from bope_batch.results.rows import Entry, Result
from bope_batch.tomlfile import validate
from bope_batch.warehouse import registry
from bope_batch.warehouse.connections import reading

log = logging.getLogger(__name__)

SUGGESTED = "suggested"
_JUDGING = {"epsilon", "verdict_basis", "max_conversion_drop", "bound", "max_gap"}
_COLUMNS = {"prices": "price", "unit_costs": "unit_cost", "quantities": "quantity"}
_COLUMNS |= {"arms": "arm", "items": "item"}


def latest_job(
    config: Config, settings: EvaluationSettings, assumptions: Assumptions | None
) -> FileJob:
    """The latest published night's quotes as one log, with any segment as a feature."""
    with reading(config.open_warehouse(create=False)) as connection:
        run = published_run(connection, None)
        known = {policy.name: policy.definition for policy in registry.all_policies(connection)}
    snapshot = load_snapshot(config.open_store(), run.snapshot)
    log.info("Using the %s quotes of the night of %s.", f"{len(snapshot.quotes):,}", run.as_of)
    file = snapshot_file(snapshot, run.settings)
    return FileJob(file, settings, assumptions, known, config.resources.memory_gb)


def suggest_for(job: FileJob, search: Search) -> Suggestion:
    """On the job's own fit. The suggestion's `evaluation` is a row."""
    _require_safe_model(job)
    file, settings = job.file, job.settings
    for warning in (x for x in file.warnings if x.code == "undeclared_menu"):
        raise InputError(warning.message)
    unseen = quoted_after(file.quotes, file.design.timezone, job.unseen_after(None))
    quotes, names = file.quotes[unseen], file.features.columns.tolist()
    roles = {file.columns.get(role): role for role in ("quantity", "item")}
    by = [roles.get(x) or (matching_names(x, names) or [x])[0] for x in names_of(search.by)]
    given = {
        "features": file.features[unseen],
        "columns": job.readable()[unseen],
        "baseline_prices": _expression(job.baseline, "The baseline") if job.baseline else None,
        "protect": settings.protect,
        **{name: quotes.get(role) for name, role in _COLUMNS.items()},
    }
    found = search_rules(
        replace(search, by=by),
        given,
        lambda: job.fitted().fit,
        **settings.model_dump(include=_JUDGING),
    )
    result = replace(found.evaluation, baseline=settings.baseline)
    row = result_row(Entry(policy=SUGGESTED), result, price_bins(quotes["price"], found.prices))
    assert isinstance(row, Result)
    return replace(found, evaluation=row)


def design_for(job: FileJob, policy: str, **test: Any) -> PriceTestPlan:
    """`test` has the keyword arguments of `design_test`."""
    _require_safe_model(job)
    rule = named_rule(policy, job.policies, "--policy")
    arms = (
        _expression(rule, "The policy"),
        _expression(job.baseline, "The baseline") if job.baseline else "price",
    )
    prices, baseline = job.price("The policy", rule).prices, job.baseline_prices()
    fitted = job.fitted(rule.trained_through)
    terms = fitted.terms(job.settings, baseline)
    if "segment" in job.file.quotes:
        # That of the middle quote, with the quotes sorted by their segments' sizes.
        shares = as_offers(job.file.quotes)["segment"].value_counts(normalize=True)
        test["segment_share"] = float(shares[shares.cumsum() >= 0.5].iloc[0])
    try:
        return design_test(fitted.fit, fitted.target(prices, terms), terms, arms, **test)
    except InputError as error:
        if not fitted.fit.evidence.is_void:
            raise
        doubts = " ".join(warning.message for warning in fitted.fit.warnings)
        raise InputError(f"{error} But the log cannot be trusted. {doubts}") from None


def require_free_name(config: Config, name: str) -> None:
    """A suggestion may become a candidate's next version, but never a live policy's."""
    validate(Policy, {"name": name, "expression": "price"}, "--add")
    with reading(config.open_warehouse()) as connection:
        for policy in registry.all_policies(connection):
            if policy.name.casefold() == name.strip().casefold() and policy.state == "live":
                raise InputError(
                    f"{policy.name!r} is live, and is left as it is. Give --add a new name."
                )


def register_suggestion(config: Config, name: str, found: Suggestion, job: FileJob) -> Policy:
    times = local_times(job.file.quotes, job.file.design.timezone)
    last = today(config.source) if times is None else times.max().date()
    policy = Policy(
        name=name,
        **found.definition,
        trained_through=last,
        description=f"Prices: {in_words(found.groups)}."[:MAX_DESCRIPTION],
    )
    require_free_name(config, name)
    add_policy(config, policy)
    return policy


def _expression(rule: Rule, what: str) -> str:
    if rule.expression is None:
        raise InputError(f"{what} must be an expression, since it becomes part of another.")
    return rule.as_expression()


def _require_safe_model(job: FileJob) -> None:
    if job.settings.model != "safe":
        raise InputError('Prices and tests are proposed only with model = "safe" in [evaluation].')
