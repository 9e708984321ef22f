"""What a snapshot holds, and what became of every row that was read for it."""

import hashlib
import json
from datetime import date
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from bope_batch.quotes.validation import ROUTINE
from bope_batch.quotes.window import Window
from bope_batch.results.evaluation import ModelWarning, WarningCode

# Format 1 never has an arm, a quantity or a customer, and its hash takes text as JSON.
# Formats 1 and 2 have no `warning_codes` and no `day_hashes`, offer, item or units.
FORMAT_VERSION = 3

MISSING_SEGMENT = "(missing)"


class Manifest(BaseModel):
    """The contents of manifest.json. Its hash is the snapshot's id."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format_version: int = FORMAT_VERSION
    window: Window
    content_hash: str
    rows_read: int
    kept: int
    left_out: dict[str, int]
    purchases: dict[str, int]
    features: dict[str, Literal["number", "text"]]
    missing: dict[str, int]
    segments: dict[str, int]
    warnings: tuple[str, ...]
    warning_codes: tuple[WarningCode, ...] = ()
    day_hashes: dict[date, str] = {}

    @model_validator(mode="after")
    def _every_row_is_accounted_for(self) -> Self:
        if self.rows_read != self.kept + sum(self.left_out.values()):
            raise ValueError(f"{self.rows_read} rows read, {self.kept} kept, {self.left_out}")
        return self

    @property
    def quarantined(self) -> int:
        return sum(count for reason, count in self.left_out.items() if reason not in ROUTINE)

    @property
    def coded_warnings(self) -> tuple[ModelWarning, ...]:
        if not self.warning_codes:
            return tuple(ModelWarning("data_quality", message) for message in self.warnings)
        return tuple(map(ModelWarning, self.warning_codes, self.warnings))

    @property
    def snapshot_id(self) -> str:
        """The night, and a hash that covers the manifest and, through it, the quotes."""
        later = {"warning_codes", "day_hashes"} if self.format_version < 3 else set()
        canonical = json.dumps(self.model_dump(mode="json", exclude=later), sort_keys=True)
        return f"{self.window.as_of}-{hashlib.sha256(canonical.encode()).hexdigest()[:16]}"


def training_warnings(window: Manifest, training: Manifest) -> list[str]:
    """The warnings on the earlier window that the night's own does not have too."""
    return [f"In the training window: {w}" for w in training.warnings if w not in window.warnings]
