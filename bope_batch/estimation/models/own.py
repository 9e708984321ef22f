"""A model that the user fixes before seeing the log, so that the guarantee applies exactly."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bope_batch.errors import InputError
from bope_batch.estimation.inputs.pairing import Pairing
from bope_batch.estimation.problem import Array

# The weight problem needs a reference strictly between 0 and the price.
DEMAND_MARGIN = 1e-9


@dataclass(frozen=True)
class OwnModel:
    """Your own reference demand, Gaussian kernel and radius. Nothing is fitted.

    Attributes:
        reference_demand: (features as you gave them, prices) -> each quote's chance of buying.
        length_scales: Of the kernel `exp(−‖(z − z′) / length_scales‖²)`, in the data's own units.
            Either a mapping from "price" and the names of numeric features (the kernel ignores
            the features that it leaves out), or one number per feature and then the price's.
        radius: The most that true revenue differs from the reference in the kernel's norm, in
            the price's unit. No single quote's expected revenue is off by more.
    """

    # Any: the function gets whatever type of features the caller passes to `fit`.
    reference_demand: Callable[[Any, Array], ArrayLike]
    length_scales: Mapping[str, float] | Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        if not callable(self.reference_demand):
            raise InputError(
                f"reference_demand is {self.reference_demand!r}; give a function from features "
                "and prices to chances of buying."
            )
        if not _is_positive(self.radius):
            raise InputError(f"radius is {self.radius!r}; give a finite number above 0.")
        scales = self.length_scales
        if isinstance(scales, Mapping) and "price" not in scales:
            raise InputError('length_scales has no entry for "price"; add one.')
        values = list(scales.values()) if isinstance(scales, Mapping) else scales
        if np.ndim(values) != 1 or len(values) == 0 or not all(map(_is_positive, values)):
            raise InputError(
                f"length_scales is {scales!r}; give a finite number above 0 for each feature "
                "and for the price."
            )

    def reference_revenue(self, features: pd.DataFrame | Array | None, prices: Array) -> Array:
        """The reference's revenue per quote, shape (n,), strictly between 0 and the price.

        Args:
            features: As given to `fit`.
            prices: One per quote, in the same order.
        """
        answer = self.reference_demand(features, prices.copy())
        answer = Pairing.of(features, None, None).by_label(answer)
        try:
            demand = np.asarray(answer, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"reference_demand must return numbers: {error}") from error
        if demand.shape != prices.shape:
            raise InputError(
                f"reference_demand returned shape {demand.shape} for {len(prices)} quotes; "
                "return one chance of buying per quote."
            )
        valid = (demand >= 0) & (demand <= 1)
        if not valid.all():
            raise InputError(
                f"reference_demand returned {demand[~valid][0]}; return chances from 0 to 1."
            )
        return prices * np.clip(demand, DEMAND_MARGIN, 1 - DEMAND_MARGIN)

    def kernel_points(
        self, features: pd.DataFrame | Array | None, prices: Array
    ) -> tuple[Array, Array]:
        """The kernel's columns, shape (n, d + 1) with the price last, and their length scales.

        Args:
            features: As given to `fit`.
            prices: One per quote, in the same order.
        """
        frame = pd.DataFrame(features)
        if isinstance(self.length_scales, Mapping):
            names = [name for name in self.length_scales if name != "price"]
            if unknown := [name for name in names if name not in frame.columns]:
                raise InputError(
                    f"length_scales names {unknown[0]!r}, which is not a feature; "
                    f"the features are {list(frame.columns)}."
                )
            scales = [self.length_scales[name] for name in [*names, "price"]]
        else:
            names, scales = list(frame.columns), list(self.length_scales)
            if len(scales) != len(names) + 1:
                raise InputError(
                    f"length_scales has {len(scales)} entries for {len(names)} features; "
                    "give one per feature and then the price's."
                )
        columns = [_numbers(frame[name]) for name in names]
        return np.column_stack([*columns, prices]), np.array(scales, dtype=float)


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def _numbers(column: pd.Series) -> Array:
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        if np.isfinite(values).all():
            return values
    raise InputError(
        f"Feature {column.name!r} holds text or missing values, so it cannot have a length scale. "
        "Encode it as numbers, or give length_scales as a mapping that leaves it out."
    )
