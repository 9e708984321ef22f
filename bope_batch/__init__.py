"""What a pricing policy would earn, and the least it can safely be expected to, from logged quotes.

The names below are the whole public interface. Each is imported on first use, so that the command
line and the DAG files start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bope_batch.errors import BopeError, InputError

if TYPE_CHECKING:
    from bope_batch.estimation.evaluation import evaluate, evaluate_policies, evaluate_policy
    from bope_batch.estimation.fitting import fit
    from bope_batch.estimation.models.own import OwnModel
    from bope_batch.estimation.weights import solve_weights, worst_case_bound
    from bope_batch.frames.quotes import Quotes
    from bope_batch.proposals.curve import price_curve
    from bope_batch.proposals.suggestion import suggest
    from bope_batch.results.assumptions import Assumptions
    from bope_batch.results.evaluation import Evaluation, Results
    from bope_batch.results.proposals import Suggestion

__all__ = [
    "Assumptions",
    "BopeError",
    "Evaluation",
    "InputError",
    "OwnModel",
    "Quotes",
    "Results",
    "Suggestion",
    "evaluate",
    "evaluate_policies",
    "evaluate_policy",
    "fit",
    "price_curve",
    "solve_weights",
    "suggest",
    "worst_case_bound",
]

_HOMES = {
    "Assumptions": "results.assumptions",
    "Evaluation": "results.evaluation",
    "OwnModel": "estimation.models.own",
    "Quotes": "frames.quotes",
    "Results": "results.evaluation",
    "Suggestion": "results.proposals",
    "evaluate": "estimation.evaluation",
    "evaluate_policies": "estimation.evaluation",
    "evaluate_policy": "estimation.evaluation",
    "fit": "estimation.fitting",
    "price_curve": "proposals.curve",
    "suggest": "proposals.suggestion",
    "solve_weights": "estimation.weights",
    "worst_case_bound": "estimation.weights",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"bope_batch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
