"""A program as a user of release 1.0.0 wrote it, with a part for 1.1.0. It runs on those too."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pandas as pd

import bope_batch

path = sys.argv[1]
log = pd.read_csv(path)
features, prices, bought = log[["channel", "age", "list_price"]], log["price"], log["purchased"]
assumed = bope_batch.Assumptions(price_sensitivity=(0, 8))
cut = bope_batch.evaluate(features, prices, bought, 0.97 * prices, assumptions=assumed)
assert cut.lower_bound < cut.estimate and cut.lift > 0
assert json.loads(json.dumps(dataclasses.asdict(cut)))["n_quotes"] == len(log)
assert dataclasses.replace(cut) == cut and len({cut, cut}) == 1
fitted = bope_batch.fit(features, prices, bought)
rise = bope_batch.evaluate_policy(fitted, 1.05 * prices, unit_costs=log["unit_cost"], comparisons=2)
assert rise.profit < rise.estimate and rise.lift < 0

both = np.concatenate([prices[:30], 1.05 * prices[:30]])
gram = np.exp(-(((both[:, None] - both) / 40) ** 2))
weights = bope_batch.solve_weights(gram, both, both / 2, radius=20)
assert bope_batch.worst_case_bound(gram, both, both / 2, 20, np.ones(30)) > weights.worst_case

log[:300].to_csv("small.csv", index=False)
command = [sys.executable, "-c", "from bope_batch.cli import main; main()", "evaluate", "small.csv"]
command += ["--price", "price", "--purchased", "purchased", "--policy", "price * 0.97"]
[row] = json.loads(subprocess.check_output([*command, "--baselines", "--json"]))
assert row["policy"] == "price * 0.97" and len(row["baselines"]) == 3

if hasattr(bope_batch, "suggest"):
    results = bope_batch.evaluate_policies(fitted, {"cut": 0.97 * prices, "rise": 1.05 * prices})
    assert isinstance(results, dict) and results == dict(results.items())
    assert [x.verdict for x in results.values()] == ["safely_better", "safely_worse"]
    assert bope_batch.price_curve(fitted, [-0.1, 0.1])["change"].tolist() == [-0.1, 0.1]
    found = bope_batch.suggest(features, prices, bought, by=["channel"], max_change=0.05)
    assert found.evaluation.verdict == "safely_better" and len(found.prices) == len(log)
    assert "channel" in found.expression and all(x.share > 0 for x in found.groups)
print("It ran.")
