"""A snapshot in memory and in Parquet: its declared schema and its content hash."""

import functools
import hashlib
import io
import json
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from typing import IO, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from bope_batch.quotes.limits import BLOCK_ROWS
from bope_batch.quotes.roles import ROLES, Role
from bope_batch.quotes.snapshots.manifest import FORMAT_VERSION, Manifest

# The prefix lets a feature share its name with a role, such as "segment".
FEATURE = "feature."

_TYPES = {
    "time": pa.timestamp("us", "UTC"),
    "number": pa.float64(),
    "outcome": pa.bool_(),
    "customer": pa.int64(),
}


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A window's quotes, oldest first, and their features in the same order."""

    manifest: Manifest
    quotes: pd.DataFrame
    features: pd.DataFrame

    @functools.cached_property
    def positions(self) -> dict[str, NDArray[np.intp] | slice]:
        """Each segment's rows."""
        if len(self.manifest.segments) == 1:
            return dict.fromkeys(self.manifest.segments, slice(None))
        found = self.quotes["price"].groupby(self.quotes["segment"]).indices
        return {name: np.asarray(found[name]) for name in self.manifest.segments}

    def segment(self, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Its roles and its features."""
        return self.quotes.iloc[self.positions[name]], self.features.iloc[self.positions[name]]

    def write(self, file: IO[bytes]) -> None:
        fields = [_field(ROLES[str(name)]) for name in self.quotes] + [
            pa.field(FEATURE + name, pa.float64() if kind == "number" else pa.string())
            for name, kind in self.manifest.features.items()
        ]
        _write(_joined(self.quotes, self.features), pa.schema(fields), file)

    @classmethod
    def read(cls, manifest: Manifest, file: IO[bytes], without: Container[str]) -> Self | None:
        """None if the quotes do not match their hash. It reads one column at a time.

        Args:
            without: Roles, or "features", that are checked and then let go.
        """
        parquet = pq.ParquetFile(file, page_checksum_verification=True)
        digest, roles, features = hashlib.sha256(), {}, {}
        for number, name in enumerate(parquet.schema_arrow.names):
            column = parquet.reader.read_column(number).to_pandas()
            _hash_column(digest, name, column, manifest.format_version)
            if name.startswith(FEATURE) and "features" not in without:
                features[name.removeprefix(FEATURE)] = column
            elif not name.startswith(FEATURE) and name not in without:
                roles[name] = column
        if digest.hexdigest() != manifest.content_hash:
            return None
        quotes = pd.DataFrame(roles, copy=False)
        return cls(manifest, quotes, pd.DataFrame(features, quotes.index, copy=False))


def _field(role: Role) -> pa.Field:
    is_filled = role.name == "segment" or any(rule.filled for rule in role.rules)
    return pa.field(role.name, _TYPES.get(role.kind, pa.string()), nullable=not is_filled)


def parquet_bytes(frame: pd.DataFrame) -> bytes:
    file = io.BytesIO()
    _write(frame, pa.Schema.from_pandas(frame, preserve_index=False).remove_metadata(), file)
    return file.getvalue()


def content_hash(quotes: pd.DataFrame, features: pd.DataFrame) -> str:
    """SHA-256 of the names and the values, which no Parquet writer's version can change."""
    digest = hashlib.sha256()
    for name, column in _joined(quotes, features).items():
        _hash_column(digest, str(name), column, FORMAT_VERSION)
    return digest.hexdigest()


def part_hashes(columns: Iterable[tuple[str, pd.Series]], parts: Sequence[slice]) -> list[str]:
    """A short hash of each stretch of rows. The columns are read one at a time."""
    digests = [hashlib.sha256() for _ in parts]
    for name, column in columns:
        for digest, rows in zip(digests, parts, strict=True):
            _hash_column(digest, name, column.iloc[rows], FORMAT_VERSION)
    return [digest.hexdigest()[:16] for digest in digests]


def _hash_column(digest: "hashlib._Hash", name: str, column: pd.Series, version: int) -> None:
    missing = column.isna().to_numpy()
    digest.update(json.dumps([name, len(column)]).encode())
    digest.update(missing.tobytes())
    if missing.any():
        column = column[~missing]
    if isinstance(column.dtype, pd.StringDtype) and version == 1:
        digest.update(json.dumps(column.tolist()).encode())
    elif isinstance(column.dtype, pd.StringDtype):
        for start in range(0, len(column), BLOCK_ROWS):
            text = pa.chunked_array(
                pa.array(column.iloc[start : start + BLOCK_ROWS], pa.large_string())
            ).combine_chunks()
            ends = np.frombuffer(text.buffers()[1], np.int64, len(text) + 1, 8 * text.offset)
            digest.update(np.diff(ends).astype("<i8").data)
            digest.update(memoryview(text.buffers()[2] or b"")[ends[0] : ends[-1]])
    elif isinstance(column.dtype, pd.DatetimeTZDtype):
        digest.update(np.ascontiguousarray(column.dt.as_unit("us").astype("int64"), "<i8").data)
    else:
        digest.update(
            np.ascontiguousarray(column, "<i8" if column.dtype == np.int64 else "<f8").data
        )


def _write(frame: pd.DataFrame, schema: pa.Schema, file: IO[bytes]) -> None:
    with pq.ParquetWriter(file, schema, compression="zstd", write_page_checksum=True) as writer:
        for start in range(0, len(frame), BLOCK_ROWS):
            block = frame.iloc[start : start + BLOCK_ROWS]
            writer.write_table(pa.Table.from_pandas(block, schema, preserve_index=False))


def _joined(quotes: pd.DataFrame, features: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([quotes, features.add_prefix(FEATURE)], axis="columns")
