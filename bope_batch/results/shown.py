"""How a result shows itself in Python."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Shown:
    """Prints as the command line's answer, and shows as that in a notebook."""

    def _view(self, *, details: bool = False) -> Any:
        # The one call against the order of the layers. Only a reader makes it, never the package.
        return import_module("bope_batch.frames.views").view_of(self, details)

    def __repr__(self) -> str:
        return repr(self._view())

    def _repr_html_(self) -> str:
        return self._view()._repr_html_()

    def summary(self) -> Any:
        """The answer in full, with what each bound rests on, as `--details` gives it."""
        return self._view(details=True)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each policy, or for each group of a suggested rule."""
        return self._view().to_pandas()

    def plot(self) -> "Figure":
        """Each lift with its range, as a Matplotlib figure."""
        return self._view().plot()
