"""Taking a night's snapshot into the store, and getting it back intact."""

import json
import re
from collections.abc import Container
from datetime import UTC, date, datetime

import pyarrow as pa
import sqlalchemy as sa

from bope_batch.errors import BopeError, InputError
from bope_batch.quotes.data_warnings import BAD_QUOTES
from bope_batch.quotes.parsing.cells import shown
from bope_batch.quotes.roles import ROLES
from bope_batch.quotes.settings import Source
from bope_batch.quotes.snapshots.format import Snapshot, parquet_bytes
from bope_batch.quotes.snapshots.manifest import FORMAT_VERSION, Manifest
from bope_batch.quotes.snapshots.preparation import Prepared, prepare
from bope_batch.quotes.snapshots.store import Store, night_folder
from bope_batch.quotes.validation import REASONS, ROUTINE, RULES
from bope_batch.quotes.window import Window, today


class TooManyBadQuotes(BopeError):
    """More of the window was quarantined than the settings allow."""

    def __init__(self, message: str, manifest: Manifest) -> None:
        super().__init__(message)
        self.manifest = manifest

    def __reduce__(self) -> tuple[type, tuple[str, Manifest]]:
        return type(self), (str(self), self.manifest)


def take_snapshot(
    engine: sa.Engine, source: Source, window: Window, store: Store, *, run_id: str
) -> Manifest:
    """Extract and validate a window, and store it unless the same snapshot is already there."""
    _refuse_future(window, source)
    prepared = prepare(engine, source, window, with_docs=True)
    run = _run_folder(window, run_id)
    for name, page in prepared.data_docs.items():
        store.write(f"{run}/data-docs/{name}", page)
    store.write(f"{run}/quarantine.parquet", parquet_bytes(prepared.quarantine))
    _refuse_too_many_bad(prepared, source, f"The rows and Data Docs are in {store.address(run)}. ")

    manifest = prepared.snapshot.manifest
    try:
        load_snapshot(store, manifest.snapshot_id, without=[*ROLES, "features"])
    except BopeError:
        # The manifest goes last: until it is there, the snapshot does not exist.
        folder = _snapshot_folder(manifest.snapshot_id)
        with store.creating(f"{folder}/quotes.parquet") as file:
            prepared.snapshot.write(file)
        store.write(f"{folder}/manifest.json", manifest.model_dump_json(indent=2).encode())
    return manifest


def sample_quotes(
    engine: sa.Engine, source: Source, window: Window, *, limit: int = 5_000
) -> Snapshot:
    """Some of a window's quotes, prepared as a night would prepare them. Nothing is stored."""
    _refuse_future(window, source)
    prepared = prepare(engine, source, window, with_docs=False, limit=limit)
    _refuse_too_many_bad(prepared, source, "")
    return prepared.snapshot


def data_docs_key(window: Window, run_id: str) -> str:
    return f"{_run_folder(window, run_id)}/data-docs/index.html"


def load_manifest(store: Store, snapshot_id: str) -> Manifest:
    key = f"{_snapshot_folder(snapshot_id)}/manifest.json"
    if (data := store.read(key)) is None:
        raise _missing(store, snapshot_id, key)
    try:
        if (version := json.loads(data)["format_version"]) > FORMAT_VERSION:
            raise BopeError(
                f"Snapshot {snapshot_id} has format {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade bope-batch."
            )
        manifest = Manifest.model_validate_json(data)
    except (ValueError, LookupError, TypeError):
        raise _damaged(snapshot_id, "its manifest cannot be read") from None
    if manifest.snapshot_id != snapshot_id:
        raise _damaged(snapshot_id, "its manifest has been changed")
    return manifest


def load_snapshot(store: Store, snapshot_id: str, *, without: Container[str] = ()) -> Snapshot:
    """`without` names the roles, or "features", that are checked but not kept in memory."""
    manifest, key = (
        load_manifest(store, snapshot_id),
        f"{_snapshot_folder(snapshot_id)}/quotes.parquet",
    )
    with store.opened(key) as file:
        if file is None:
            raise _missing(store, snapshot_id, key)
        try:
            snapshot = Snapshot.read(manifest, file, without)
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            if "AWS Error" in str(error):
                raise
            raise _damaged(snapshot_id, "its Parquet file cannot be read") from None
    if snapshot is None:
        raise _damaged(snapshot_id, "its quotes do not match their hash")
    return snapshot


def _missing(store: Store, snapshot_id: str, key: str) -> BopeError:
    return BopeError(
        f"Snapshot {snapshot_id} is not in the store: there is no {store.address(key)}. It "
        f"may have been pruned. `bope run --date {snapshot_id[:10]}` takes a new one."
    )


def _damaged(snapshot_id: str, cause: str) -> BopeError:
    return BopeError(
        f"Snapshot {snapshot_id} is damaged: {cause}. "
        f"`bope run --date {snapshot_id[:10]}` takes it again."
    )


def _snapshot_folder(snapshot_id: str) -> str:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d-[0-9a-f]{16}", snapshot_id):
        raise InputError(f"{snapshot_id!r} is not a snapshot id like 2026-03-01-0123456789abcdef.")
    return f"{night_folder(date.fromisoformat(snapshot_id[:10]))}/snapshots/{snapshot_id}"


def _run_folder(window: Window, run_id: str) -> str:
    # Airflow's run ids hold colons, and one run may read two windows.
    name = re.sub(r"[^A-Za-z0-9_-]", "_", run_id)
    return f"{night_folder(window.as_of)}/runs/{name}/from-{window.start:%Y-%m-%d}"


def _refuse_future(window: Window, source: Source) -> None:
    if window.cutoff > datetime.now(UTC):
        raise InputError(
            f"The night of {window.as_of} has not come yet, so its purchases are not known. "
            f"The latest date that can be run is {today(source)} ({source.timezone})."
        )


def _refuse_too_many_bad(prepared: Prepared, source: Source, where: str) -> None:
    manifest = prepared.snapshot.manifest
    checked = manifest.kept + manifest.quarantined
    if not checked or manifest.quarantined / checked <= source.max_quarantined_share:
        return
    examples = prepared.quarantine.dropna(subset="quote_id").groupby("reason")["quote_id"].first()
    causes = [
        f"{count:,} with {REASONS[reason]}"
        + (f" (such as quote {shown(examples[reason])})" if reason in examples else "")
        for reason, count in manifest.left_out.items()
        if reason not in ROUTINE
    ]
    advice = [warning for warning in manifest.warnings if "quarantined" in warning]
    biases = [warning for warning in manifest.warnings if BAD_QUOTES in warning]
    remedy = "Mend the data, filter it with a query, or raise max_quarantined_share in [source]."
    advice += [RULES[reason].advice for reason in manifest.left_out if reason in RULES]
    raise TooManyBadQuotes(
        f"{manifest.quarantined:,} of {checked:,} quotes were quarantined, which is more than the "
        f"{100 * source.max_quarantined_share:g}% allowed: {'; '.join(causes)}. "
        f"{''.join(f'{sentence} ' for sentence in advice if sentence)}{where}"
        + (f"{biases[0]} So mend them, and do not filter them out." if biases else remedy),
        manifest,
    )
