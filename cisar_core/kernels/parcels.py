"""Carries a tuple of arrays from one kernel to the next, without Python having to take it apart.

Passing a window's hundred arrays in and out one by one is slow beside the fit of a few rows.
"""

from typing import Any, Generic, TypeVar

import numpy as np
from numba import types
from numba.experimental import structref
from numpy.typing import DTypeLike

from cisar_core.kernels.compiler import brief_kernel

Content = TypeVar("Content")


@structref.register
class ParcelType(types.StructRef):
    pass


class Parcel(structref.StructRefProxy, Generic[Content]):
    """Kernels and Python alike make one with `Parcel(content)`, and read `content`. No array is copied."""

    __slots__ = ()

    def __new__(cls, content: Content) -> "Parcel[Content]":
        return _wrapped(content)

    @property
    def content(self) -> Content:
        return _opened(self)

    def __reduce__(self) -> tuple[type, tuple[Content]]:
        return Parcel, (self.content,)


structref.define_proxy(Parcel, ParcelType, ["content"])


@brief_kernel
def _wrapped(content: Any) -> Any:
    return Parcel(content)


@brief_kernel
def _opened(parcel: Any) -> Any:
    return parcel.content


def as_kernels_take(values: np.ndarray, dtype: DTypeLike | None = None) -> np.ndarray:
    """Contiguous and writable. With any other kind of array, a kernel would be compiled again."""
    return np.require(values, dtype, ("C", "W"))
