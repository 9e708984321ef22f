"""bope.toml, resolved once into everything that a night needs."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any, Literal, Self, get_type_hints

import sqlalchemy as sa
from pydantic import Field, PrivateAttr, create_model, field_validator, model_validator

from bope_batch.errors import InputError
from bope_batch.policies.expressions import find_column
from bope_batch.policies.functions import PolicySettings
from bope_batch.policies.syntax import MAX_LENGTH
from bope_batch.quotes.settings import Snapshots, Source
from bope_batch.quotes.snapshots.store import Store, open_store
from bope_batch.redaction import scrub
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.results.assumptions import Assumptions
from bope_batch.tomlfile import Section, load_toml
from bope_batch.warehouse.connections import anchor_url, connect
from bope_batch.warehouse.schema import open_warehouse
from bope_batch.warehouse.timeouts import Timeouts

# The keys and defaults of [assumptions] are written once, in the dataclass.
_ASSUMPTION_KEYS: dict[str, Any] = {
    field.name: (get_type_hints(Assumptions)[field.name], field.default)
    for field in dataclasses.fields(Assumptions)
}
_AssumptionSection = create_model("AssumptionSection", __base__=Section, **_ASSUMPTION_KEYS)

# Keys of [evaluation] that change no figure, and so must not start the counts again.
REPORTED_ONLY = {"protect", "max_gap"}


class Warehouse(Section):
    """The database that holds the registry and the results."""

    url: str = Field(default="sqlite:///bope.db", min_length=1, repr=False)
    """A SQLAlchemy url, which may hold a `${VARIABLE}`. One for a password needs no escaping."""


class EvaluationSettings(Section):
    """How each policy is evaluated."""

    epsilon: float = Field(default=0.1, gt=0, le=0.5)
    """The chance allowed for a bound to be wrong on a given night."""
    model: Literal["safe", "paper"] = "safe"
    """`paper` fits as the paper does. Its bounds often fail, and each result warns of that."""
    solver: Literal["native", "gurobi"] = "native"
    """`gurobi` is the paper's algorithm, and needs the `gurobi` extra."""
    baselines: bool = False
    """Also publish the LASSO, SPPE and BOPE estimates, in `bope_baselines`."""
    verdict_basis: Literal["revenue", "profit"] = "revenue"
    """The lift that verdicts rest on. `profit` needs `unit_cost` in [source.quotes]."""
    max_conversion_drop: float | None = Field(default=None, ge=0, lt=1)
    """The share of its conversion that a safely better policy may lose; 0.05 is 5%."""
    protect: list[str] = Field(default=[], max_length=20)
    """Features that must not set prices. Each result shows the price change for their groups."""
    max_gap: float | None = Field(default=None, ge=0, le=1)
    """Warn if two groups of a protected feature get changes further apart; 0.02 is 2 points."""
    baseline: str | None = Field(default=None, min_length=1, max_length=MAX_LENGTH)
    """What lifts and verdicts are against: a registered policy's name, or an expression such as
    `list_price`. By default, the logged prices."""
    bound: Literal["auto", "bernstein"] = "auto"
    """`auto` gives lifts the normal bound wherever it can be trusted. `bernstein` never does."""
    training_days: int | None = Field(default=None, ge=1, le=36_500)
    """Fit the model on this many days just before the window."""

    @model_validator(mode="after")
    def _gap_has_groups(self) -> Self:
        if self.max_gap is not None and not self.protect:
            raise ValueError("max_gap is between the groups of a column. Name it with protect.")
        return self


class Resources(Section):
    """What a night may use. None of it changes a result."""

    memory_gb: float = Field(default=4, gt=0)
    """The budget of all of `bope run`, or of one Airflow task."""
    cores: int | None = Field(default=None, ge=1)
    """The cores to use. By default all, or one for an Airflow task."""
    # Airflow refuses to map more than 1,024 tasks.
    max_tasks: int = Field(default=32, ge=1, le=1024)
    """The most Airflow tasks that a step is split into."""


class Config(Section):
    """The whole file. Its relative paths start at `folder`."""

    warehouse: Warehouse = Warehouse()
    source: Source = Source()
    snapshots: Snapshots = Snapshots()
    policies: PolicySettings = PolicySettings()
    evaluation: EvaluationSettings = EvaluationSettings()
    assumptions: Assumptions | None = None
    resources: Resources = Resources()
    timeouts: Timeouts = Timeouts()
    alerts: AlertSettings = AlertSettings()

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @field_validator("assumptions", mode="before")
    @classmethod
    def _read_assumptions(cls, given: Any) -> Any:
        if given is None or isinstance(given, Assumptions):
            return given
        return Assumptions(**_AssumptionSection.model_validate(given).model_dump())

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.evaluation.verdict_basis == "profit" and self.source.quotes.unit_cost is None:
            raise ValueError(
                'verdict_basis = "profit" needs costs. Name their column as unit_cost in '
                "[source.quotes]."
            )
        if self.evaluation.baselines and self.source.quotes.quantity is not None:
            raise ValueError("the paper's baselines know no quantities. Remove one or the other.")
        is_paper = self.evaluation.baselines or self.evaluation.model == "paper"
        if is_paper and {"offer", "units"} & self.source.quotes.roles.keys():
            raise ValueError(
                "the paper's model and baselines know no offers or units. Remove them."
            )
        if self.evaluation.bound == "bernstein" and self.source.quotes.units is not None:
            raise ValueError(
                'units have no upper limit, which bound = "bernstein" needs. Remove it.'
            )
        for name in self.evaluation.protect:
            if not find_column(name, self.source.quotes.features):
                raise ValueError(
                    f"protect names {name!r}. Add it to features in [source.quotes] too, so that "
                    "it is read."
                )
        if self.evaluation.model == "paper" and self.assumptions is not None:
            raise ValueError('model = "paper" takes no assumptions. Remove [assumptions].')
        return self

    @property
    def folder(self) -> Path:
        return self._folder

    @property
    def warehouse_url(self) -> str:
        return anchor_url(self.warehouse.url, self.folder)

    def open_warehouse(self, *, create: bool = True) -> sa.Engine:
        return open_warehouse(self.warehouse_url, create=create, timeouts=self.timeouts)

    def open_source(self) -> sa.Engine:
        return connect(
            anchor_url(self.source.url or self.warehouse.url, self.folder), timeouts=self.timeouts
        )

    def open_store(self) -> Store:
        return open_store(self.snapshots, self.folder)

    def settings(self) -> dict[str, Any]:
        """All that decides a result, defaults included, as stored with a run. Holds no address."""
        assumptions = self.assumptions or Assumptions()
        is_safe = self.evaluation.model == "safe"
        # A newer key that is not set must leave the hash alone, or every count would start again.
        left_out: dict[str, Any] = dict.fromkeys(("url", "max_quarantined_share"), True)
        left_out |= {x: True for x in ("split", "leave_out_free") if not getattr(self.source, x)}
        left_out["quotes"] = {"offer", "item", "units"} - self.source.quotes.roles.keys()
        left_out["purchases"] = set() if self.source.purchases.item else {"item"}
        return {
            "source": self.source.model_dump(mode="json", by_alias=True, exclude=left_out),
            "evaluation": self.evaluation.model_dump(mode="json", exclude=REPORTED_ONLY),
            "assumptions": dataclasses.asdict(assumptions) if is_safe else None,
        }

    def stored_settings(self) -> dict[str, Any]:
        """The settings as a table may hold them: a query can carry a password of its own."""
        settings = self.settings()
        for name in ("quotes", "purchases"):
            relation = settings["source"][name]
            relation["query"] = relation["query"] and scrub(relation["query"])
        return settings

    def settings_hash(self) -> str:
        return hashlib.sha256(json.dumps(self.settings(), sort_keys=True).encode()).hexdigest()


def load_config(path: Path) -> Config:
    if not path.exists():
        raise InputError(
            f"There is no {path}. Name your settings file with --config or BOPE_CONFIG, draft "
            "one with `bope init`, or try `bope demo`."
        )
    config = load_toml(path, Config)
    config._folder = path.absolute().parent
    return config
