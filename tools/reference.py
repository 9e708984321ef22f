"""The reference pages' bodies, as Markdown read off the code's own declarations."""

import ast
import dataclasses
import functools
import inspect
import json
import re
import tempfile
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

import griffe
import pydantic
import sqlalchemy as sa
import typer

import bope_batch
from bope_batch.cli.app import app
from bope_batch.cli.grouped_help import GroupedHelp, grouped
from bope_batch.pipeline.config import Config
from bope_batch.policies.definition import Policy
from bope_batch.quotes.validation import REASONS, ROUTINE
from bope_batch.results import rows
from bope_batch.results.evaluation import SHARES
from bope_batch.results.fields import Field, declared
from bope_batch.results.proposals import Alternative, PriceGroup
from bope_batch.results.reasons import STATES
from bope_batch.results.track_record import TrackRecord
from bope_batch.warehouse.schema import open_warehouse

# The last line of a page that has a generated body, which takes its place.
PLACEHOLDER = "`make docs` generates the rest of this page from the code."
_BLANK = re.compile(r"\{.*?\}")


def _table(header: Sequence[str], body: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *body]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _code(words: Iterable[object]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _sentences(text: str, choices: Sequence[object] = ()) -> str:
    text = text.rstrip(".") + "." if text else ""
    return text[:1].upper() + text[1:] + (f" One of {_code(choices)}." if choices else "")


def python() -> Iterator[str]:
    for name in sorted(bope_batch.__all__, key=lambda name: (not name.islower(), name)):
        members = "\n    options:\n      members: true" * (name == "Quotes")
        yield f"::: bope_batch.{name}{members}"


def leaf_commands(group: Any = None, path: str = "bope") -> Iterator[tuple[str, Any]]:
    """Each command that can be run, with the words that run it."""
    group = group or typer.main.get_command(app)
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from leaf_commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


def commands() -> Iterator[str]:
    for path, command in leaf_commands():
        yield f"## {path}"
        yield inspect.cleandoc(command.help or "")
        context = typer.Context(command)
        if isinstance(command, GroupedHelp):
            for heading, shown in grouped(command, context).items():
                yield _table((heading, "Meaning"), (_argument(*each) for each in shown))
        elif shown := list(filter(None, (x.get_help_record(context) for x in command.params))):
            yield _table(("Argument", "Meaning"), (_argument(*each) for each in shown))


def _argument(usage: str, meaning: str) -> tuple[str, str]:
    """Markdown keeps the backslash of a bar that is escaped inside code, so use slashes."""
    return f"`{usage.replace('|', '/')}`", meaning


@dataclasses.dataclass(frozen=True)
class Setting:
    """One key of a TOML file. `default` is None where it has none."""

    key: str
    annotation: Any
    default: Any
    meaning: str


def _meanings(section: type) -> dict[str, str]:
    """What a class and its bases say of each attribute: under it, or in `Attributes:`."""
    found: dict[str, str] = {}
    for owner in reversed(section.__mro__):
        if not owner.__module__.startswith("bope_batch"):
            continue
        for part in griffe.Docstring(owner.__doc__ or "").parse("google", warnings=False):
            if part.kind is griffe.DocstringSectionKind.attributes:
                found |= {each.name: each.description for each in part.value}
        try:
            tree = ast.parse(textwrap.dedent(inspect.getsource(owner)))
        except OSError:  # A class made by `create_model` has no source.
            continue
        for pair in pairwise(getattr(tree.body[0], "body", [])):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = text
    return found


def _keys(section: type) -> Iterator[Setting]:
    meanings = _meanings(section)
    if issubclass(section, pydantic.BaseModel):
        for name, field in section.model_fields.items():
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            meaning = field.description or meanings.get(name, "")
            yield Setting(field.alias or name, field.annotation, default, meaning)
    elif dataclasses.is_dataclass(section):
        for each in dataclasses.fields(section):
            yield Setting(each.name, each.type, each.default, meanings.get(each.name, ""))


def _subsection(annotation: Any) -> type | None:
    if get_origin(annotation) is dict:
        return None
    for kind in (annotation, *get_args(annotation)):
        is_model = get_origin(kind) is None and hasattr(kind, "model_fields")
        if is_model or (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
            return kind
    return None


def sections(section: type = Config, name: str = "") -> Iterator[tuple[str, list[Setting]]]:
    """Each table of bope.toml with its keys, and then the policy file's."""
    keys = [(each, _subsection(each.annotation)) for each in _keys(section)]
    if own := [each for each, inner in keys if inner is None]:
        yield f"[{name}]", own
    for each, inner in keys:
        if inner is not None:
            yield from sections(inner, f"{name}.{each.key}".lstrip("."))
    if section is Config:
        yield "[[policy]]", list(_keys(Policy))


def settings() -> Iterator[str]:
    for name, keys in sections():
        yield f"## `{name}`"
        yield _table(("Key", "Default", "Meaning"), map(_setting, keys))
    yield "## Why a row is left out"
    yield _table(
        ("Reason", "Quarantined", "The row is, or has"),
        ((f"`{name}`", "no" if name in ROUTINE else "yes", why) for name, why in REASONS.items()),
    )


def _setting(setting: Setting) -> tuple[str, str, str]:
    kinds = (setting.annotation, *get_args(setting.annotation))
    choices = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
    default = "" if setting.default in (None, [], {}) else f"`{json.dumps(setting.default)}`"
    return f"`{setting.key}`", default, _sentences(setting.meaning, choices)


def _field_table(shown: Iterable[Field]) -> str:
    return _table(
        ("Field", "Type", "Meaning"),
        ((f"`{each.name}`", _type(each), _sentences(each.meaning, each.choices)) for each in shown),
    )


def _type(field: Field) -> str:
    name = field.type.__name__
    if field.repeated:
        name = "list of text" if field.type is str else f"[list](#{field.name})"
    return f"{name} or none" if field.optional else name


def fields() -> Iterator[str]:
    evaluation = declared(bope_batch.Evaluation)
    yield "## An evaluation"
    yield _field_table(evaluation.values())
    yield "## Lifts as shares\n\nAn evaluation in Python has these too."
    shares = ((f"`{name}`", getattr(bope_batch.Evaluation, name).__doc__) for name in SHARES)
    yield _table(("Property", "Meaning"), shares)
    yield "## States"
    states = (
        (f"`{name}`", f"`{x.verdict}`", _BLANK.sub("…", x.advice)) for name, x in STATES.items()
    )
    yield _table(("`verdict_reason`", "Verdict", "Advice"), states)
    yield "## Beside it in a row"
    yield _field_table(each for name, each in rows.STORED.items() if name not in evaluation)
    for each in rows.STORED.values():
        if each.repeated:
            yield f"## `{each.name}`"
            yield _field_table(declared(each.type).values())
    yield "## The track record"
    yield _field_table(declared(TrackRecord).values())
    yield "## `groups`\n\nA suggestion has these, and so has each of its other rules."
    yield _field_table(declared(PriceGroup).values())
    yield "## A suggestion's other rules"
    yield _field_table(declared(Alternative).values())
    yield "## Columns of the views"
    yield _table(("View", "Columns"), _view_columns())


@functools.cache
def _view_columns() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        engine = open_warehouse(f"sqlite:///{folder}/views.db")
        inspector = sa.inspect(engine)
        found = [
            (f"`{view}`", _code(column["name"] for column in inspector.get_columns(view)))
            for view in inspector.get_view_names()
        ]
        engine.dispose()
    return found


BODIES: dict[str, Callable[[], Iterator[str]]] = {
    body.__name__: body for body in (python, commands, settings, fields)
}


def filled(name: str, markdown: str) -> str:
    """A page's text with its generated body, if it has one. `name` is the file's stem."""
    if PLACEHOLDER not in markdown:
        return markdown
    return markdown.replace(PLACEHOLDER, "\n\n".join(BODIES[name]()))
