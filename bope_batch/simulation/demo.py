"""The demo's story: a curve, a suggestion, a confirmation, a launch and a slump, with the truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from bope_batch.errors import BopeError, InputError
from bope_batch.estimation.problem import Array
from bope_batch.pipeline import proposing
from bope_batch.pipeline.config import Config, load_config
from bope_batch.pipeline.nightly.local import run_night
from bope_batch.pipeline.policies.registration import register_policies
from bope_batch.policies.definition import Policy, Rule, load_policy_file
from bope_batch.policies.prices import target_prices
from bope_batch.proposals.suggestion import Search
from bope_batch.quotes.design import quoted_after
from bope_batch.quotes.validation import REASONS
from bope_batch.reporting import decision
from bope_batch.reporting.formatting import Lift, group_alerts, plural, share
from bope_batch.reporting.live import ranged
from bope_batch.reporting.reading import read_night
from bope_batch.reporting.records import Night, evaluated
from bope_batch.simulation import demo_files, insurer
from bope_batch.simulation.demo_files import ATTRIBUTION_DAYS, HOLDOUT, LAUNCHED, WINDOW_DAYS
from bope_batch.warehouse import tables
from bope_batch.warehouse.connections import anchor_url, connect


@dataclass(frozen=True)
class Size:
    """Each day is given by how many days ago it was. The launch follows that day's night."""

    nights: tuple[int, ...]
    launch: int
    quotes_per_day: int


FULL = Size(nights=(42, 35, 21, 14, 0), launch=35, quotes_per_day=600)
QUICK = Size(nights=(29, 0), launch=29, quotes_per_day=300)

# The log goes on past today, so that the demo's folder can be run again on the coming nights.
_DAYS_AFTER = 7
_SLUMP_DAYS, _SLUMP_DEMAND = 13, 0.65
# From the launch on, these shares of the quotes are drawn for it. The price test has the rest.
_LAUNCH_ARMS = {"launch": 0.4, HOLDOUT: 0.2}
_UNTRIED, _LIFT_TO_DETECT = "direct doubled", 0.1
_ALERT_WORDS = {"raised": "ALERT", "recovered": "CLEAR", "announced": "NEWS"}


def run_demo(
    folder: Path,
    size: Size,
    *,
    url: str | None = None,
    progress: Callable[[str], None],
) -> Night:
    """Fill the folder, run the nights up to today, and return the last with its truth."""
    today = datetime.now(UTC).date()
    demo_files.refuse_to_overwrite(folder)
    if url:
        _require_empty(anchor_url(url, folder))
    demo_files.write_settings(
        folder, url, trained_through=_first_day(today, size) - timedelta(days=1)
    )
    config, policies = load_config(folder / "bope.toml"), load_policy_file(folder / "policies.toml")

    rng = np.random.default_rng(0)
    quotes = _simulate(today, size, policies, rng)
    engine = config.open_warehouse()
    with engine.begin() as connection:
        insurer.store_log(connection, quotes, rng)
    _write_sample(quotes, today, folder / "quotes.csv")
    register_policies(engine, policies, today=today)

    progress(f"Registered {len(policies)} pricing policies")
    for policy in policies:
        progress(f"  {policy.name:<16}{policy.description}")
    progress(f"Running {len(size.nights)} nights of the last {size.nights[0] // 7} weeks")
    for days_ago in size.nights:
        outcome = run_night(config, today - timedelta(days=days_ago))
        if not outcome.ok:
            raise BopeError(f"The demo's night of {outcome.as_of} failed. {outcome.error}")
        night = read_night(engine, reason_words=REASONS)
        progress(_summary(night))
        if days_ago == size.nights[0]:
            _propose(config, night, progress)
        if days_ago == size.launch:
            demo_files.launch(folder, outcome.as_of)
            register_policies(engine, load_policy_file(folder / "policies.toml"), today=today)
            progress(f'      LAUNCH  "{LAUNCHED}" goes live, beside a holdout at the old prices.')
    return _with_truth(night, config, today)


def _propose(config: Config, night: Night, progress: Callable[[str], None]) -> None:
    """After the first night, `bope suggest --add` as far as the test went, and `bope design`."""
    progress(f"      CURVE   {decision.of_curve(night.curves[0], 'revenue').action}")
    job = proposing.latest_job(config, config.evaluation, config.assumptions)
    tested = round(max(insurer.ARMS.values()) - 1, 2)
    found = proposing.suggest_for(job, Search(by=["channel"], max_change=tested))
    if found.groups:
        policy = proposing.register_suggestion(config, proposing.SUGGESTED, found, job)
        demo_files.add_policy(config.folder, policy)
    progress(f"      SUGGEST {found.expression if found.groups else found.evaluation.advice}")
    test = proposing.design_for(job, _UNTRIED, lift=_LIFT_TO_DETECT, power=0.8).chosen
    progress(
        f'      DESIGN  To settle "{_UNTRIED}", try it on {test.share:.0%} of quotes for '
        f"{plural(test.days or 0, 'day')}."
    )


def _require_empty(url: str) -> None:
    existing = {name.lower() for name in sa.inspect(connect(url, create=True)).get_table_names()}
    if taken := sorted(existing & {*insurer.metadata.tables, *tables.metadata.tables}):
        raise InputError(f"That database already has a table {taken[0]}. Give an empty one.")


def _simulate(
    today: date, size: Size, policies: Sequence[Policy], rng: np.random.Generator
) -> pd.DataFrame:
    first_day = _first_day(today, size)
    n_days = (today - first_day).days + _DAYS_AFTER
    quotes = insurer.draw_quotes(first_day, n_days, size.quotes_per_day, rng)

    chances = [*_LAUNCH_ARMS.values(), 1 - sum(_LAUNCH_ARMS.values())]
    arms = pd.Series(rng.choice([*_LAUNCH_ARMS, ""], len(quotes), p=chances))
    drawn = (_days_ago(quotes, today) <= size.launch) & (arms != "")
    old = quotes["price"] / quotes["test_arm"].map(insurer.ARMS).fillna(1)
    quotes.loc[drawn, "test_arm"], quotes.loc[drawn, "price"] = arms, old.round(2)
    rule = next(policy.rule for policy in policies if policy.name == LAUNCHED)
    priced = quotes[drawn & (arms != HOLDOUT)]
    quotes.loc[priced.index, "price"] = target_prices(rule, priced, priced["quote_id"]).round(2)
    quotes.loc[priced.index, "priced_by"] = LAUNCHED
    chance = _demand(quotes, quotes["price"].to_numpy(), today)
    return quotes.assign(purchased=rng.random(len(quotes)) < chance)


def _first_day(today: date, size: Size) -> date:
    return today - timedelta(days=size.nights[0] + WINDOW_DAYS + ATTRIBUTION_DAYS)


def _demand(quotes: pd.DataFrame, prices: Array, today: date) -> Array:
    """Demand has been in a slump of late."""
    slump = np.where(_days_ago(quotes, today) <= _SLUMP_DAYS, _SLUMP_DEMAND, 1)
    return slump * insurer.demand(quotes, prices)


def _days_ago(quotes: pd.DataFrame, today: date) -> pd.Series:
    return (pd.Timestamp(today) - quotes["quoted_at"].dt.tz_localize(None).dt.normalize()).dt.days


def _write_sample(quotes: pd.DataFrame, today: date, path: Path) -> None:
    """The last night's quotes as one file, for `bope evaluate`."""
    end = pd.Timestamp(today) - pd.Timedelta(days=ATTRIBUTION_DAYS)
    in_window = quotes["quoted_at"].between(end - pd.Timedelta(days=WINDOW_DAYS), end, "left")
    sample = quotes.loc[
        in_window, ["quoted_at", "price", "purchased", "unit_cost", "test_arm", *insurer.FEATURES]
    ]
    sample.astype({"purchased": int}).to_csv(path, index=False)


def _summary(night: Night) -> str:
    row = evaluated(night.rows)[0]
    n_better = sum(x.verdict == "safely_better" and not x.live_since for x in evaluated(night.rows))
    earning = [(x.policy, lift) for x in night.track_record if (lift := Lift.of_record(x))]
    tonight = [alert for alert in night.alerts if alert.as_of == night.as_of]
    return "\n".join(
        [
            f"  {night.as_of}  {row.n_quotes:,} quotes, {share(row.logged_conversion)} "
            f"bought, {n_better} safely better",
            *(
                f"      {_ALERT_WORDS[group.state]:<8}{group.summary}"
                for group in group_alerts(tonight)
            ),
            *(f'      LIVE    "{name}" has earned {ranged(lift)}.' for name, lift in earning),
        ]
    )


def _with_truth(night: Night, config: Config, today: date) -> Night:
    """What each policy would really have earned on the quotes that judged it."""
    job = proposing.latest_job(config, config.evaluation, config.assumptions)
    quotes = job.file.features.assign(quoted_at=job.file.quotes["quoted_at"])
    rows = []
    for row in night.rows:
        judged = quoted_after(job.file.quotes, config.source.timezone, row.trained_through)
        prices = job.price(row.policy, Rule(**job.policies[row.policy])).prices
        earned, logged = (
            float(np.mean((x * _demand(quotes, x, today))[judged]))
            for x in (prices, job.file.prices)
        )
        rows.append(replace(row, true_revenue=earned, true_lift=earned - logged))
    return replace(night, rows=rows)
