"""Markets whose true demand is known.

`random_markets` draws a whole market from a seed, and `random_menus` and `random_units` do so for
the other shapes of log. `independent` holds the paper's kind: timeless quotes, each for one unit.
"""

from bope_batch.simulation.markets.independent import (
    LOGGINGS,
    MARKETS,
    Log,
    Logging,
    paper_price,
    wide_market,
)

__all__ = ["LOGGINGS", "MARKETS", "Log", "Logging", "paper_price", "wide_market"]
