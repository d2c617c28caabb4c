"""Calling a hook, and checking what it returns."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from merge_env.errors import InputError
from merge_env.hooks.names import NotGiven, find_hook
from merge_env.hooks.selection import Memory, Recall, Selection
from merge_env.hooks.view import View
from merge_env.scenario.assignments import hook_name


class Hook:
    """A keyword's value, with a memory of its own."""

    def __init__(self, kind: str, given: Any) -> None:
        self.kind, self.name, self.function = kind, hook_name(given), find_hook(kind, given)
        self.built_in = not callable(given)
        self.memory: Memory = {}
        self.first_steps = int(kind in ("reward", "cost"))  # of a trip, before its first call
        if isinstance(given, NotGiven):
            given()

    def __call__(
        self,
        selection: Selection,
        shape: tuple[int, ...] | None,
        *arguments: Any,
        dtype: DTypeLike = np.float32,
    ) -> NDArray[Any]:
        """Its result, with a row of the given shape for each vehicle. None allows any shape.

        The values must fit `dtype`, in which the user will get them. Trainers keep even a reward as
        a float32.
        """
        recall = Recall(self.memory, selection, self.first_steps)
        view = View(selection, recall)
        try:
            result = self.function(view, *arguments)
        except Exception as error:
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise self.error(f"failed: {cause}") from error
        finally:
            view.close()
        checked = self._shaped(result, len(view), shape)
        self._check_values(checked, np.dtype(dtype))
        self.memory = recall.afterwards()
        return checked

    def error(self, cause: str) -> InputError:
        return InputError(f"The {self.kind} {self.name} {cause}")

    def _shaped(self, result: Any, rows: int, shape: tuple[int, ...] | None) -> NDArray[Any]:
        try:
            array = np.asarray(result)
        except (TypeError, ValueError, RuntimeError):  # ragged, or a tensor with a gradient
            array = np.array(None)
        if array.dtype.kind not in "fiub":
            raise self.error(f"must return an array of numbers, got {result!r:.60}.")
        if shape is None:
            shape = array.shape[1:] or (1,)
        if shape in ((), (1,)) and array.shape in ((rows,), (rows, 1)):
            array = array.reshape(rows, *shape)
        if array.shape != (rows, *shape):
            raise self.error(f"must return the shape {(rows, *shape)}, got {array.shape}.")
        return array

    def _check_values(self, array: NDArray[Any], dtype: np.dtype) -> None:
        if self.kind in ("safety_filter", "driver_model"):  # infinity is clipped, as all beyond 1
            fits = ~np.isnan(array)
        elif dtype in (array.dtype, bool):
            fits = np.isfinite(array)
        else:
            limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
            fits = (array >= np.float64(limits.min)) & (array <= np.float64(limits.max))
        if not fits.all():
            place = np.argwhere(~fits)[0].tolist()
            if np.isfinite(value := array[tuple(place)]):
                raise self.error(f"returned {value:g} at {place}, which {dtype} cannot hold.")
            what = "NaN" if np.isnan(value) else "an infinite value"
            raise self.error(f"returned {what} at {place}.")
