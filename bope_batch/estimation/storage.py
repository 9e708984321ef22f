"""Frozen dataclasses to a file and back, as arrays and JSON. Nothing is pickled.

This is for passing work between the tasks of one run, and is no stored format. The file is a zip
archive, so its checksums show any damage.
"""

import dataclasses
import json
from typing import IO, Any, get_args, get_type_hints

import numpy as np


def dump(value: Any, file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {}
    names: dict[int, str] = {}  # an array that several fields share is written once

    def describe(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[name := names.setdefault(id(item), f"a{len(names)}")] = item
            return {"array": name}
        if dataclasses.is_dataclass(item):
            kept = (f.name for f in dataclasses.fields(item) if f.metadata.get("stored", True))
            fields = {name: describe(getattr(item, name)) for name in kept}
            return {"class": type(item).__name__, "fields": fields}
        if isinstance(item, dict):
            return {"dict": describe(list(item.items()))}
        if isinstance(item, list | tuple):
            return {type(item).__name__: [describe(each) for each in item]}
        return item.item() if isinstance(item, np.generic) else item

    outline = np.frombuffer(json.dumps(describe(value)).encode(), dtype=np.uint8)
    np.savez(file, outline=outline, **arrays)


def load(file: IO[bytes], *roots: type) -> Any:
    """Only the `roots` and the dataclasses that their fields declare can be built."""
    known: dict[str, Any] = {}
    for root in roots:
        _declare(root, known)
    arrays = dict(np.load(file, allow_pickle=False))

    def build(item: Any) -> Any:
        match item:
            case {"array": name}:
                return arrays[name]
            case {"class": name, "fields": fields}:
                return known[name](**{key: build(value) for key, value in fields.items()})
            case {"dict": items}:
                return dict(build(items))
            case {"list": items}:
                return [build(each) for each in items]
            case {"tuple": items}:
                return tuple(build(each) for each in items)
        return item

    return build(json.loads(arrays.pop("outline").tobytes()))


def _declare(hint: Any, known: dict[str, Any]) -> None:
    parts = get_args(hint)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and hint.__name__ not in known:
        known[hint.__name__] = hint
        parts = tuple(get_type_hints(hint).values())
    for part in parts:
        _declare(part, known)
