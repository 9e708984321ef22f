"""Policies written in Python. Code is loaded only from the configuration, never from a registry."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import model_validator

from bope_batch.errors import InputError
from bope_batch.tomlfile import Section, did_you_mean


class PolicySettings(Section):
    """The `[policies]` table: the code that a policy's `function` may name.

    Attributes:
        functions: Name to `package.module:attribute` or `file.py:attribute`.
        models: Name to a file saved by joblib or pickle.
    """

    functions: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    models: dict[str, str] = {}  # noqa: RUF012

    @model_validator(mode="after")
    def _is_well_formed(self) -> Self:
        for name, target in self.functions.items():
            module, _, attribute = target.rpartition(":")
            if not module or not attribute.isidentifier():
                raise ValueError(
                    f"the function {name!r} must read 'package.module:name' or 'file.py:name'."
                )
            if name in self.models:
                raise ValueError(f"{name!r} is both a function and a model. Rename one.")
        return self

    def require(self, name: str) -> None:
        if name not in self.functions and name not in self.models:
            raise InputError(
                f"The configuration names no function or model {name!r}."
                + (
                    did_you_mean(name, [*self.functions, *self.models])
                    or " Add it under [policies.functions] or [policies.models] in bope.toml."
                )
            )


def function_prices(
    name: str,
    quotes: pd.DataFrame,
    settings: PolicySettings,
    base_dir: Path,
    *,
    on_request: pd.DataFrame | None = None,
) -> NDArray[np.float64]:
    """Call the function or model that the configuration lists under `name`.

    It is given the columns `on_request` only if it fails for want of one, since a model that takes
    the whole frame would fail for having them.
    """
    settings.require(name)
    # SystemExit too: a script that calls sys.exit() must fail its own policy, not the night.
    try:
        function = as_function(_load(name, settings, base_dir))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The function {name!r} cannot be loaded ({type(error).__name__}: {error}). "
            "Check its entry under [policies] in bope.toml."
        ) from error
    return called_prices(
        function, name, quotes, pd.DataFrame() if on_request is None else on_request
    )


def called_prices(
    function: Callable[[pd.DataFrame], Any],
    name: str,
    quotes: pd.DataFrame,
    on_request: pd.DataFrame,
) -> NDArray[np.float64]:
    try:
        result = _call(function, quotes, on_request)
    except (Exception, SystemExit) as error:
        raise InputError(f"The function {name!r} raised {type(error).__name__}: {error}") from error
    return _as_prices(result, name, quotes.index)


def _call(
    function: Callable[[pd.DataFrame], Any], quotes: pd.DataFrame, on_request: pd.DataFrame
) -> Any:
    try:
        return function(quotes.copy())
    except Exception as error:
        if not any(name in str(error) for name in on_request.columns):
            raise
    return function(pd.concat([quotes, on_request], axis="columns").copy())


def _load(name: str, settings: PolicySettings, base_dir: Path) -> Any:
    if name in settings.models:
        import joblib

        return joblib.load(base_dir / Path(settings.models[name]).expanduser())
    location, _, attribute = settings.functions[name].rpartition(":")
    if not location.endswith(".py"):
        return getattr(importlib.import_module(location), attribute)
    path = base_dir / Path(location).expanduser()
    spec = importlib.util.spec_from_file_location(f"_bope_policy_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    # Dataclasses and pickle look a class's module up by name.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, attribute)


def as_function(loaded: Any) -> Callable[[pd.DataFrame], Any]:
    if hasattr(loaded, "predict"):
        wanted = getattr(loaded, "feature_names_in_", None)
        return lambda quotes: loaded.predict(quotes if wanted is None else quotes[list(wanted)])
    if not callable(loaded):
        raise TypeError(f"it is a {type(loaded).__name__}, neither callable nor a fitted model")
    return loaded


def _as_prices(result: Any, name: str, index: pd.Index) -> NDArray[np.float64]:
    if isinstance(result, pd.DataFrame) and result.shape[1] == 1:
        result = result.iloc[:, 0]
    # A function that sorts or groups returns its rows in another order, under the same labels.
    if isinstance(result, pd.Series) and len(result) == len(index):
        if index.is_unique and index.isin(result.index).all():
            result = result.reindex(index)
        elif result.index.has_duplicates and result.index.isin(index).all():
            raise InputError(
                f"The function {name!r} priced some quotes twice and others not at all. "
                "Check its joins."
            )
        elif not result.index.equals(index):
            raise InputError(
                f"The function {name!r} returned a Series that has lost the quotes' index, as "
                "after a merge, so its prices may be in another order. Keep the index, or return "
                "`.to_numpy()` if the order is unchanged."
            )
        result = result.to_numpy(na_value=np.nan)
    try:
        # A classifier's answers, or dates, would pass for prices once cast.
        if np.asarray(result).dtype.kind in "bmM":
            raise TypeError
        prices = np.asarray(result, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The function {name!r} must return numbers, one per quote.") from None
    if prices.shape not in ((len(index),), (len(index), 1)):
        found = "nothing" if result is None else f"an array of shape {prices.shape}"
        raise InputError(
            f"The function {name!r} returned {found} for {len(index):,} quotes. "
            "It must return one price per quote."
        )
    return prices.ravel()
