"""The [source] and [snapshots] sections of bope.toml."""

import itertools
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import (
    ConfigDict,
    Field,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from bope_batch.quotes.limits import MAX_FEATURES
from bope_batch.quotes.roles import ROLES
from bope_batch.screening.arms import read_split
from bope_batch.tomlfile import Section, did_you_mean


class Relation(Section):
    """A table, a view or the user's own query."""

    model_config = ConfigDict(populate_by_name=True)
    section: ClassVar[str]

    table: str
    schema_name: str | None = Field(default=None, alias="schema")
    """The schema of the table."""
    query: str | None = None
    """A `SELECT` to read in place of a table."""
    quote_id: str = "quote_id"
    """The column of quote ids."""

    @model_validator(mode="after")
    def _table_or_query(self) -> Self:
        names_table = self.table != type(self).model_fields["table"].default or self.schema_name
        if self.query is not None and names_table:
            raise ValueError("give either a table or a query, not both")
        return self


if TYPE_CHECKING:

    class _RoleColumns(Relation):
        def __getattr__(self, role: str) -> Any: ...

else:
    _KEYS = {
        name: (str, Field(name, description=role.help))
        if role.required
        else (str | None, Field(None, description=role.help))
        for name, role in ROLES.items()
    }
    _RoleColumns = create_model("RoleColumns", __base__=Relation, **_KEYS)


class QuoteTable(_RoleColumns):
    """Where the quotes are: a key for each of `roles.ROLES` names its column."""

    section = "[source.quotes]"

    table: str = "quotes"
    """A table or a view."""
    features: list[str] = Field(default=[], max_length=MAX_FEATURES, validate_default=True)
    """What was known about the customer when the price was set."""
    categorical: list[str] = Field(default=[])
    """Features whose numbers are labels."""

    @property
    def roles(self) -> dict[str, str]:
        """The user's column for each role that has one."""
        return {role: getattr(self, role) for role in ROLES if getattr(self, role) is not None}

    @property
    def shares_ids(self) -> bool:
        """Whether an offer's rows have one quote id, so that only the item tells them apart."""
        return self.offer is not None and self.offer.casefold() == self.quote_id.casefold()

    @property
    def has_outcomes(self) -> bool:
        return self.purchased is not None or self.units is not None

    @model_validator(mode="after")
    def _roles_go_together(self) -> Self:
        for other in ("purchased", "quantity"):
            if self.units is not None and other in self.roles:
                raise ValueError(f"units is the outcome, and does not go with {other}; remove one")
        if self.item is not None and self.offer is None:
            raise ValueError("item needs offer, the id of the rows that were shown together")
        if self.shares_ids and self.item is None:
            raise ValueError("offer is the quote_id too, so name the column of products as item")
        return self

    @field_validator("features", "categorical")
    @classmethod
    def _without_replaced(cls, names: list[str], info: ValidationInfo) -> list[str]:
        replaced = [column.casefold() for column in _columns(info, feature="instead")]
        return [name for name in names if name.casefold() not in replaced]

    @field_validator("features")
    @classmethod
    def _with_implied(cls, names: list[str], info: ValidationInfo) -> list[str]:
        listed = [name.casefold() for name in names]
        return names + [c for c in _columns(info, feature="always") if c.casefold() not in listed]

    @model_validator(mode="after")
    def _arm_and_quantity_have_their_own_columns(self) -> Self:
        for (role, column), (other, same) in itertools.permutations(self.roles.items(), 2):
            if ROLES[role].feature == "instead" and column.casefold() == same.casefold():
                raise ValueError(
                    f"{column!r} is both the {role} and the {other}; name one for each"
                )
        return self

    @model_validator(mode="after")
    def _features_describe_the_customer(self) -> Self:
        folded = [name.casefold() for name in self.features]
        for name in self.features:
            if folded.count(name.casefold()) > 1:
                raise ValueError(f"features names {name!r} twice")
        for role, column in self.roles.items():
            if ROLES[role].feature == "never" and column.casefold() in folded:
                raise ValueError(
                    f"{column!r} is the {role} column, so it cannot be a feature; "
                    "take it out of features"
                )
        for name in self.categorical:
            if name not in self.features:
                raise ValueError(f"categorical names {name!r}, which is not among the features")
        return self


def _columns(info: ValidationInfo, *, feature: str) -> list[str]:
    named = (info.data.get(name) for name, role in ROLES.items() if role.feature == feature)
    return list(filter(None, named))


class PurchaseTable(Relation):
    """Where the purchases are. Each row is a sale of the quote that it names."""

    section = "[source.purchases]"

    table: str = "purchases"
    """A table or a view."""
    purchased_at: str = "purchased_at"
    """When the purchase was made."""
    item: str | None = None
    """The item that was bought. It is needed if one column is both `quote_id` and `offer`."""

    @property
    def roles(self) -> dict[str, str]:
        return {"quote_id": self.quote_id, "purchased_at": self.purchased_at}


class Design(Section):
    """How a log came about: its clock, what was randomized, and which quotes count."""

    timezone: str = "UTC"
    """Where a night begins, the zone of timestamps that have none, and that of days and hours."""
    randomized_by: Literal["quote", "customer", "day"] | None = None
    """What a price test drew lots for. With no `arm`, it declares that all price variation among
    like customers was random. It may also stand in [source.quotes]."""
    repeat_quotes: Literal["first", "all"] = "first"
    """Keep each customer's first quote, or all of them with the noise clustered by customer. It
    may also stand in [source.quotes]."""
    split: dict[str, float] | None = None
    """The planned share of each arm, such as `{ control = 50, test = 50 }`. If the shares found
    differ by more than chance, no verdict is given. It may also stand in [source.quotes]."""
    leave_out_free: bool = False
    """Leave out the rows whose price is 0, and count them. Otherwise they are faults, except in
    an offer."""

    @field_validator("split", mode="before")
    @classmethod
    def _read_split(cls, given: Any) -> Any:
        return None if given is None else read_split(given, "it")

    def lacking(self, roles: Collection[str]) -> tuple[str, str] | None:
        """A setting that needs a role which is not among `roles`, and that role."""
        for setting, value, role in [
            ("repeat_quotes", "all", "customer_id"),
            ("randomized_by", "customer", "customer_id"),
            ("randomized_by", "day", "quoted_at"),
        ]:
            if getattr(self, setting) == value and role not in roles:
                return setting, role
        return ("split", "arm") if self.split and "arm" not in roles else None


class Source(Design):
    """Where the logged quotes are, and which of them a night uses."""

    url: str | None = Field(default=None, repr=False)
    """Where the quotes are, written like `warehouse.url`. By default, that same database."""
    window_days: int = Field(default=28, ge=1, le=36_500)
    """Days of quotes that a night evaluates."""
    attribution_days: float = Field(default=3, ge=0, le=3_650)
    """How long after its quote a purchase counts; 0.5 is twelve hours."""
    max_quarantined_share: float = Field(default=0.05, ge=0, le=1)
    """Past this share of bad quotes, the run stops."""
    quotes: QuoteTable = QuoteTable()
    purchases: PurchaseTable = PurchaseTable()

    @property
    def is_one_table(self) -> bool:
        """Whether each quote's own row has its time of purchase, which is NULL if it had none."""
        where = {"table", "schema_name", "query"}
        quotes, purchases = self.quotes, self.purchases
        if quotes.query is not None:
            return quotes.query == purchases.query
        return quotes.model_dump(include=where) == purchases.model_dump(include=where)

    @property
    def for_training(self) -> Self:
        """For an earlier window, in which the test that `split` plans may not have begun."""
        return self.model_copy(update={"split": None})

    @model_validator(mode="before")
    @classmethod
    def _design_from_either_section(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("quotes"), dict):
            return given
        source, quotes = dict(given), dict(given["quotes"])
        for key in {"randomized_by", "repeat_quotes", "split"} & quotes.keys():
            value = quotes.pop(key)
            if source.setdefault(key, value) != value:
                raise ValueError(f"[source] and [source.quotes] differ in {key}; give it once")
        return source | {"quotes": quotes}

    @model_validator(mode="after")
    def _design_has_its_roles(self) -> Self:
        if lack := self.lacking(self.quotes.roles):
            setting, role = lack
            value = f' = "{getattr(self, setting)}"' * (setting != "split")
            raise ValueError(
                f"{setting}{value} needs a column: name it as {role} in [source.quotes]"
            )
        return self

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            hint = did_you_mean(name, sorted(available_timezones()))
            raise ValueError(f"{name!r} is not a time zone such as 'Asia/Tokyo'.{hint}") from None
        return name

    @model_validator(mode="after")
    def _one_source_of_outcomes(self) -> Self:
        if self.quotes.has_outcomes and self.purchases.model_dump(exclude_defaults=True):
            raise ValueError(
                "outcomes come from either a purchased or units column or [source.purchases], "
                "not both"
            )
        needs_item = self.quotes.shares_ids and not (self.quotes.has_outcomes or self.is_one_table)
        if needs_item != (self.purchases.item is not None) and not self.is_one_table:
            raise ValueError(
                "offer is the quote_id too, so name the column of the item bought as item in "
                "[source.purchases]; if a purchase is of all lines, join them to it in a query"
                if needs_item
                else "item in [source.purchases] is for quotes whose offer is their quote_id"
            )
        if not self.quotes.has_outcomes and self.attribution_days == 0:
            raise ValueError(
                "attribution_days = 0 leaves no time for a purchase to follow its quote; "
                "raise it (0.5 is twelve hours)"
            )
        return self


class Snapshots(Section):
    """Where snapshots are kept, and for how long."""

    store: str = Field(default="snapshots", min_length=1)
    """A folder, relative to bope.toml, or `s3://bucket/prefix`. It may hold a `${VARIABLE}`."""
    keep_days: int | None = Field(default=None, ge=1, le=36_500)
    """A night's folder is removed once it is this much older than the latest published night."""
    timeout_seconds: float = Field(default=60, gt=0, le=3_600)
    """How long S3 may take to connect, or stay silent during a request."""
