"""Prints the public names of whichever release is imported, as JSON. It runs on every release."""

import dataclasses
import inspect
import json

import typer

import bope_batch
from bope_batch.cli.app import app


def parameters(function):
    return {
        x.name: [x.kind.name, None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
    }


def commands(group, path="bope"):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path} {name}") if name not in PRIVATE else ()
        else:
            yield f"{path} {name}", sorted(x for each in command.params for x in each.opts)


def surface():
    named = {name: getattr(bope_batch, name) for name in bope_batch.__all__}
    calls = {x: y for x, y in named.items() if inspect.isfunction(y) or dataclasses.is_dataclass(y)}
    if quotes := named.get("Quotes"):
        calls |= {f"Quotes.{x}": y for x, y in vars(quotes).items() if x[0] != "_"}
        calls["Quotes"] = quotes
    return {
        "names": sorted(named),
        "calls": {name: parameters(call) for name, call in calls.items()},
        "commands": dict(commands(typer.main.get_command(app))),
    }


PRIVATE = ("study", "benchmark")

if __name__ == "__main__":
    print(json.dumps(surface()))
