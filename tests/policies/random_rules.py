"""Awkward quotes, and rules drawn at random from the whole expression language."""

import json

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.policies.definition import Rule
from bope_batch.policies.syntax import parse

LABELS = ["gold", "Gold", "go ld", "o'brien", 'say "x"', "back\\slash", "café", "cafe\u0301"]
LABELS += ["50%", "1 1/2", "11/2", "x'); DROP TABLE quotes; --", "日本", "a :b ?"]
NUMBERS = ["price", "age", "visits", '`Last, "net" %`', "score"]


def quotes(n=300):
    rng = np.random.default_rng(0)

    def gaps(values):
        return pd.Series(values).mask(rng.random(n) < 0.15)

    return pd.DataFrame(
        {
            "price": rng.choice([*np.round(rng.uniform(5, 120, 60), 2), 2.675, 44, 47.5, 50], n),
            "age": gaps(rng.integers(18, 80, n).astype(float)),
            "visits": rng.integers(-2, 5, n).astype(float),
            'Last, "net" %': gaps(np.round(rng.uniform(0, 90, n), 2)),
            "score": gaps(rng.normal(size=n)),
            "member": gaps(rng.integers(0, 2, n).astype(float)),
            "tier": gaps(rng.choice(LABELS, n)),
            "former": gaps(rng.choice(LABELS[:5], n)),
            "zone": rng.choice(["1", "2", "30"], n),
            "arm": gaps(rng.choice(["control", "Control", "B"], n)),
        }
    )


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *options):
        chosen = options[self.rng.integers(len(options))]
        return chosen() if callable(chosen) else chosen

    def constant(self):
        return self.pick("0", "1", "2", "3", "-1", "0.1", "0.95", "1.05", "2.5", "30", "1 / 3")

    def label(self):
        return json.dumps(self.pick(*LABELS, "unseen"), ensure_ascii=False)

    def comparison(self):
        """Of one column with constants."""
        sign = self.pick("<", "<=", ">", ">=", "==", "!=")
        return self.pick(
            f"age {sign} {self.rng.integers(18, 80)}",
            f"{self.rng.integers(-2, 5)} {sign} visits",
            f"{self.rng.integers(18, 40)} <= age < {self.rng.integers(40, 80)}",
            f"visits {self.pick('in', 'not in')} [-1, 2, 3]",
            f"tier {self.pick('==', '!=')} {self.label()}",
            f"tier {self.pick('in', 'not in')} [{self.label()}, {self.label()}]",
            f"missing({self.pick('age', 'tier', 'member')})",
            self.pick("member", "member == 'no'", "member == 1", "zone == '30'"),
            f"arm == '{self.pick('CONTROL', 'b')}'",
        )

    def condition(self, depth, plain=False):
        if depth <= 0:
            return self.comparison()
        a, b = (self.condition(depth - 1, plain) for _ in "ab")
        joined = [a, f"({a} and {b})", f"({a} or {b})", f"not ({a})"]
        if plain:
            return self.pick(*joined)
        x, y = self.number(depth - 1), self.number(depth - 1)
        return self.pick(
            *joined,
            f"{x} {self.pick('<', '>=', '==', '!=')} {y}",
            f"missing({x})",
            self.pick("tier == former", f"coalesce(tier, former, 'gold') == {self.label()}"),
            f"(tier if {a} else 'gold') != 'gold'",
        )

    def number(self, depth):
        if depth <= 0:
            return self.pick(self.constant, *NUMBERS, "member")

        def x():
            return self.number(depth - 1 - self.rng.integers(2))

        return self.pick(
            lambda: f"({x()} {self.pick('+', '-', '*', '/')} {x()})",
            lambda: f"({x()} {self.pick('+', '-', '*', '/')} {x()})",
            lambda: f"({x()} {self.pick('%', '//')} {self.pick('5', '0.25', '-3')})",
            lambda: f"(({x()}) ** {self.pick('2', '0.5', '-1', 'visits')})",
            lambda: f"({x()} if {self.condition(depth - 1)} else {x()})",
            lambda: f"where({self.condition(depth - 1)}, {x()}, {x()})",
            lambda: f"{self.pick('min', 'max', 'coalesce')}({x()}, {x()})",
            lambda: f"clip({x()}, {x()}, {x()})",
            lambda: f"{self.pick('abs', 'ceil', 'floor', 'round', 'sqrt', 'log', '-')}({x()})",
            lambda: f"exp({x()} / 50)",
            lambda: f"round({x()}, {self.pick('2', '1', '-1', 'visits')})",
            lambda: f"lookup(tier, {{'gold': {x()}, 'o\\'brien': 2}}{self.pick('', ', 1')})",
            lambda: f"lookup(visits, {{0: {x()}, 2: 3}}, {x()})",
            lambda: f"({self.condition(depth - 1)})",
        )

    def grouped(self, depth):
        if depth <= 0:
            return self.pick("price", "price * 1.05", "49", "price + 2", "0.9 * price")
        return self.pick(
            lambda: (
                f"price * lookup(zone, {{'1': 1.1, '2': 0.9}}, 1.2 if {self.comparison()} else 1)"
            ),
            *[
                lambda: (
                    f"({self.grouped(depth - 1)} if {self.condition(2, plain=True)} "
                    f"else {self.grouped(depth - 1)})"
                )
            ]
            * 3,
        )

    def settings(self):
        found = self.pick(
            {},
            {"round_to": self.pick(0.01, 0.05, 5)},
            {"ending": 0.99},
            {"round_to": 10, "ending": 9},
            {"price_points": [19.99, 39, 49, 59]},
            {"price_points": [49]},
        )
        found |= self.pick({}, {"floor": 20}, {"floor": "price * 0.9"}, {"floor": "age / 2"})
        return found | self.pick({}, {"cap": 48}, {"cap": "price * 1.1"})

    def rule(self):
        start = self.pick("", "price + ", "price * 1.05 + ")
        text = f"{start}1 * {self.number(3)}"
        try:
            parse(text)
        except InputError:  # such as 1 / 0
            return self.rule()
        return Rule(expression=text, **self.settings())
