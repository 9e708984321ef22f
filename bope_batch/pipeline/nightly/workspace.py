"""A run's files in the store: its working files, and the prices that outlast it."""

import contextlib
import hashlib
import json
import zipfile
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any, Self

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pydantic

from bope_batch.errors import BopeError
from bope_batch.estimation import storage
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.estimates import Appraisal, Fitted
from bope_batch.pipeline.nightly.handles import Run, night_of
from bope_batch.pipeline.nightly.plan import Book, Plan
from bope_batch.pipeline.policies.pricing import prices_hash
from bope_batch.policies.prices import Prices
from bope_batch.quotes.snapshots.format import parquet_bytes
from bope_batch.quotes.snapshots.store import Store, night_folder
from bope_batch.results.curve import Curve, parse_curve
from bope_batch.results.ledger import Span
from bope_batch.results.rows import Row, parse_row, plain_row

_DIGEST_BYTES = hashlib.sha256().digest_size
_DAMAGE = (zipfile.BadZipFile, ValueError, EOFError, KeyError)
_BOOKS, _SPANS = pydantic.TypeAdapter(list[Book]), pydantic.TypeAdapter(list[Span])


@dataclass(frozen=True)
class Workspace:
    """What one step leaves for the next, on any machine. Each file is checked as it is read."""

    store: Store
    as_of: date
    run_id: int

    @classmethod
    def of(cls, config: Config, run: Run) -> Self:
        return cls(config.open_store(), night_of(run), run["run_id"])

    def write(self, name: str, data: bytes) -> None:
        self.store.write(f"{self._folder}/{name}", hashlib.sha256(data).digest() + data)

    def read(self, name: str) -> bytes:
        key = f"{self._folder}/{name}"
        stored = self.store.read(key) or b""
        data = stored[_DIGEST_BYTES:]
        if hashlib.sha256(data).digest() != stored[:_DIGEST_BYTES]:
            raise self._damaged(key)
        return data

    def write_plan(self, plan: Plan) -> None:
        self.write("plan", plan.model_dump_json().encode())

    def read_plan(self) -> Plan:
        return Plan.model_validate_json(self.read("plan"))

    def write_books(self, books: list[Book]) -> None:
        self.write("books", _BOOKS.dump_json(books))

    def read_books(self) -> list[Book]:
        return _BOOKS.validate_json(self.read("books"))

    def write_results(
        self, name: str, rows: list[Row], curves: list[Curve], spans: list[Span]
    ) -> None:
        parts = [*map(plain_row, rows)], [*map(asdict, curves)], _SPANS.dump_json(spans).decode()
        self.write(f"results/{name}", json.dumps(parts, default=str).encode())

    def read_results(self) -> tuple[list[Row], list[Curve], list[Span]]:
        files = [json.loads(self.read(name)) for name in self.names("results")]
        return (
            [parse_row(row) for own, _, _ in files for row in own],
            [parse_curve(curve) for _, own, _ in files for curve in own],
            [span for _, _, own in files for span in _SPANS.validate_json(own)],
        )

    def write_objects(self, name: str, value: object) -> None:
        """A fit or appraisals, which can be too large to copy."""
        with self.store.creating(f"{self._folder}/{name}") as file:
            storage.dump(value, file)

    def read_objects(self, name: str) -> Any:
        key = f"{self._folder}/{name}"
        with self.store.opened(key) as file, contextlib.suppress(*_DAMAGE):
            if file is not None:
                return storage.load(file, Fitted, Appraisal)
        raise self._damaged(key)

    def names(self, folder: str) -> list[str]:
        keys = self.store.keys(f"{self._folder}/{folder}")
        return [key.removeprefix(f"{self._folder}/") for key in keys]

    def clear(self) -> None:
        """Remove this run's working files, and any that the date's earlier runs left behind."""
        work = f"{night_folder(self.as_of)}/work"
        for name in self.store.folders(work):
            if name.isdecimal() and int(name) <= self.run_id:
                self.store.delete(f"{work}/{name}")

    def _damaged(self, key: str) -> BopeError:
        return BopeError(
            f"The working file {self.store.address(key)} is missing or damaged. Check that "
            "every worker sees the same snapshot store, then run the night again."
        )

    @property
    def _folder(self) -> str:
        return f"{night_folder(self.as_of)}/work/{self.run_id}"


def save_prices(store: Store, as_of: date, prices: Prices) -> str:
    """Keep a policy's prices beside the snapshot, since a scored table or a model may change."""
    digest = prices_hash(prices)
    store.write(_prices_key(as_of, digest), parquet_bytes(pd.DataFrame({"price": prices})))
    return digest


def load_prices(store: Store, as_of: date, digest: str) -> Prices:
    key = _prices_key(as_of, digest)
    try:
        prices = pq.ParquetFile(pa.BufferReader(store.read(key) or b"")).read()["price"].to_numpy()
        if prices_hash(prices) == digest:
            return prices
    except (pa.ArrowException, OSError, LookupError, ValueError):
        pass
    raise BopeError(
        f"The stored prices {store.address(key)} are missing or damaged. "
        f"`bope run --date {as_of}` works them out again."
    )


def _prices_key(as_of: date, digest: str) -> str:
    return f"{night_folder(as_of)}/prices/{digest}.parquet"
