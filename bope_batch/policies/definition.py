"""What a policy is, and the file in which a team keeps its policies."""

import json
import re
import unicodedata
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bope_batch.policies import syntax
from bope_batch.tomlfile import Section, load_toml

Kind = Literal["expression", "randomized", "scored", "function"]
State = Literal["candidate", "live", "retired"]

MAX_NAME_LENGTH, MAX_DESCRIPTION = 100, 2000
_JOINER = "\N{ZERO WIDTH JOINER}"  # part of some emoji and scripts
_SOURCES = ("expression", "table", "query", "function")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")
_PASSWORD = re.compile(r"\b(?:password|pwd)=|://[^\s:/@]*:[^\s/]+@", re.I)
_SELECT = re.compile(r"(?:\s|\(|--[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)*(?:select|with)\b", re.I)


class Rule(Section):
    """How a policy sets prices. Any change here makes a new version of the policy."""

    expression: str | None = None
    """The new price, such as `price * 1.05`."""
    table: str | None = Field(default=None, min_length=1)
    """Or a table of prices that were scored elsewhere."""
    query: str | None = Field(default=None, max_length=syntax.MAX_LENGTH)
    """Or a `SELECT` of such prices."""
    function: str | None = Field(default=None, min_length=1)
    """Or the name of a function or model under [policies] in bope.toml."""

    id_column: str = "quote_id"
    """The quote id in the table or query."""
    price_column: str = "price"
    """The price in the table or query."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """The seed of a random expression."""

    floor: float | str | None = None
    """The lowest price: an amount or an expression."""
    cap: float | str | None = None
    """The highest price: an amount or an expression."""
    round_to: float | None = Field(default=None, ge=1e-9, le=1e9)
    """The step that prices are rounded to."""
    ending: float | None = Field(default=None, ge=0)
    """What prices end in, such as 0.99."""
    price_points: tuple[Annotated[float, Field(gt=0, lt=1e300)], ...] | None = Field(
        default=None, min_length=1, max_length=syntax.MAX_POINTS
    )
    """Or the only prices allowed, such as [39, 49, 59]. Each price goes to the nearest."""
    trained_through: date | None = None
    """The last day whose quotes shaped the policy. It is judged only on later quotes."""

    @field_validator("*", mode="before")
    @classmethod
    def _can_be_stored_and_shown(cls, value: Any) -> Any:
        if isinstance(value, str) and _CONTROL.search(value):
            raise ValueError("must be plain text, with no control characters.")
        return value

    @field_validator("expression")
    @classmethod
    def _parses(cls, text: str | None) -> str | None:
        return None if text is None else syntax.parse(text).text.strip()

    @field_validator("query")
    @classmethod
    def _only_reads(cls, text: str | None) -> str | None:
        if text is None:
            return None
        if not _SELECT.match(text):
            raise ValueError("must be a SELECT that gives a quote id and a price.")
        text = text.strip().rstrip(";").rstrip()
        # Even inside quotes: each database has its own ways to end a quotation or a comment.
        if ";" in text:
            raise ValueError("must be one statement, with no semicolon in it. Or use a view.")
        if _PASSWORD.search(text):
            raise ValueError("holds a password, which the registry would store. Use a view.")
        return text

    @field_validator("floor", "cap", mode="before")
    @classmethod
    def _is_amount_or_expression(cls, limit: Any) -> Any:
        if isinstance(limit, str):
            try:
                limit = float(limit)
            except ValueError:
                if syntax.parse(limit).is_random:
                    raise ValueError("cannot be random. Draw in the expression.") from None
                return limit.strip()
        is_amount = isinstance(limit, int | float) and not isinstance(limit, bool)
        if limit is not None and not (is_amount and 0 < limit < 1e300):
            raise ValueError("must be an amount above 0, or an expression in quotes.")
        return limit

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        given = [source for source in _SOURCES if getattr(self, source) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of {', '.join(_SOURCES)} (found {found}).")
        if self.kind != "scored" and (self.id_column, self.price_column) != ("quote_id", "price"):
            raise ValueError("id_column and price_column go with a table or a query only.")
        if self.kind != "randomized" and self.seed:
            raise ValueError("seed goes with an expression that calls random, uniform or choice.")
        if isinstance(self.floor, float) and isinstance(self.cap, float) and self.floor > self.cap:
            raise ValueError(f"the floor, {self.floor:g}, is above the cap, {self.cap:g}.")
        if self.ending is not None and self.ending >= (self.round_to or 1):
            raise ValueError(
                "ending must be below round_to, which is 1 unless given: for 19, 29, 39 use "
                "round_to = 10 and ending = 9."
            )
        if self.price_points and (self.round_to is not None or self.ending is not None):
            raise ValueError("give a list of prices, or a step and an ending, but not both.")
        return self

    @property
    def kind(self) -> Kind:
        if self.expression is not None:
            return "randomized" if syntax.parse(self.expression).is_random else "expression"
        return "scored" if self.function is None else "function"

    def expressions(self) -> list[syntax.Expression]:
        texts = (self.expression, self.floor, self.cap)
        return [syntax.parse(text) for text in texts if isinstance(text, str)]

    def as_expression(self) -> str:
        """One expression that gives the same prices, with the limits and the rounding in it."""
        assert self.expression is not None
        floor, cap = (
            syntax.written(x) if isinstance(x, float) else x for x in (self.floor, self.cap)
        )
        limits = [floor or "0", cap] if cap else [floor] if floor else []
        if self.price_points:
            name, grid = "nearest", [f"[{', '.join(map(syntax.written, self.price_points))}]"]
        elif self.round_to is not None or self.ending is not None:
            amounts = [self.round_to or 1, self.ending or 0][: 1 + bool(self.ending or limits)]
            name, grid = "round_to", [*map(syntax.written, amounts)]
        elif limits:
            name, grid = "clip" if floor and cap else "max" if floor else "min", []
            limits = [*filter(None, [floor, cap])]
        else:
            return self.expression
        return f"{name}({', '.join([self.expression, *grid, *limits])})"

    def to_dict(self) -> dict[str, Any]:
        """The stored form. It leaves defaults out, so that a new setting changes no version."""
        return self.model_dump(mode="json", include=set(Rule.model_fields), exclude_defaults=True)


class Policy(Rule):
    """A rule with a name, an owner and a place in its life: candidate, live or retired."""

    name: str
    """What results and alerts call it."""
    owner: str | None = Field(default=None, max_length=MAX_NAME_LENGTH)
    """Who answers for it. If not given, it stays as the registry has it."""
    description: str | None = Field(default=None, max_length=MAX_DESCRIPTION)
    """What it is for. If not given, it stays as the registry has it."""
    state: State | None = None
    """If not given, a live policy stays live, and any other becomes a candidate."""
    live_since: date | None = None
    """Its first whole day in use, which starts its track record."""
    holdout: str | None = Field(default=None, max_length=MAX_NAME_LENGTH)
    """The arm that keeps the old prices while it is live. If not given, it stays as the registry
    has it, and `""` removes it."""

    @field_validator("name")
    @classmethod
    def _is_a_name(cls, name: str) -> str:
        # Names that look alike must be one name, however their spaces and accents were typed.
        name = re.sub(r"[^\S\r\n]+", " ", unicodedata.normalize("NFC", name)).strip()
        if not 0 < len(name) <= MAX_NAME_LENGTH or not name.replace(_JOINER, "").isprintable():
            raise ValueError(f"must be one line of 1 to {MAX_NAME_LENGTH} printable characters.")
        return name

    @field_validator("holdout")
    @classmethod
    def _is_trimmed(cls, arm: str | None) -> str | None:
        return arm and arm.strip()

    @model_validator(mode="after")
    def _is_live_if_dated(self) -> Self:
        if self.live_since is not None and self.state not in ("live", "retired"):
            raise ValueError('live_since goes with state = "live".')
        if self.holdout and self.state not in ("live", "retired"):
            raise ValueError('holdout goes with state = "live".')
        return self

    @property
    def rule(self) -> Rule:
        return Rule(**self.to_dict())


class _PolicyFile(Section):
    policy: tuple[Policy, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _has_double_brackets(cls, data: Any) -> Any:
        if isinstance(data.get("policy"), dict):
            raise ValueError("start each policy with [[policy]], in double brackets.")
        return data

    @model_validator(mode="after")
    def _names_each_once(self) -> Self:
        if not self.policy:
            raise ValueError("it has no policies. Start each one with [[policy]].")
        seen = set()
        for policy in self.policy:
            if policy.name.casefold() in seen:
                raise ValueError(f"two policies are named {policy.name!r}. Rename one.")
            seen.add(policy.name.casefold())
        return self


def load_policy_file(path: Path) -> list[Policy]:
    return list(load_toml(path, _PolicyFile).policy)


def describe(definition: Mapping[str, Any]) -> str:
    """A stored definition on one line."""
    parts = [
        _plain(value) if key == "expression" else f"{key.replace('_', ' ')} {_plain(value)}"
        for key, value in definition.items()
    ]
    return " ".join(", ".join(parts).split())


def _plain(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_plain, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def as_toml(policy: Policy) -> str:
    """The policy as a table of a policy file."""
    keys = {"name": policy.name} | policy.model_dump(exclude_defaults=True)
    values = (
        x if isinstance(x, date) else json.dumps(x, ensure_ascii=False) for x in keys.values()
    )
    return "[[policy]]\n" + "".join(f"{key} = {x}\n" for key, x in zip(keys, values, strict=True))
