"""How demand follows a linear predictor: by the logit for a sale, and by the logarithm for units.

Elsewhere the predictor is called the log-odds, whichever the link.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from bope_batch.estimation.problem import Array


@dataclass(frozen=True)
class Link:
    """Attributes:
    demand: From the log-odds.
    log_odds: From the demand.
    slope: That of demand in the log-odds, from the demand. It is also a sale's variance.
    cumulant: The integral of `demand`, which gives the likelihood.
    most: The highest demand.
    """

    demand: Callable[[Array], Array]
    log_odds: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    cumulant: Callable[[Array], Array]
    most: float

    def with_slope(self, log_odds: Array) -> Array:
        """The demand, stacked on its slope."""
        demand = self.demand(log_odds)
        return np.stack([demand, self.slope(demand)], axis=-2)


def _exp(values: Array) -> Array:
    return np.exp(np.minimum(values, 80))


LOGIT = Link(expit, logit, lambda x: x * (1 - x), lambda x: np.logaddexp(0, x), 1.0)
LOG = Link(_exp, np.log, lambda x: x, _exp, np.inf)
