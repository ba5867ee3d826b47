"""Unsigned keys that sort as the values do, so that kernels compile for four types only."""

import numpy as np

_UNSIGNED = {size: np.dtype(f"u{size}") for size in (1, 2, 4, 8)}


def bits_of(array: np.ndarray) -> np.ndarray:
    """The same memory as unsigned integers."""
    return array.view(_UNSIGNED[array.itemsize])


def to_keys(values: np.ndarray, reverse: bool = False) -> np.ndarray:
    """A new C-ordered array of keys; with ``reverse`` they sort the other way. No value may be NaN."""
    return make_keys(np.array(values, values.dtype.newbyteorder("="), order="C"), reverse)


def make_keys(native: np.ndarray, reverse: bool) -> np.ndarray:
    """`to_keys` in place, on values in this machine's byte order."""
    keys = bits_of(native)
    if native.dtype.kind == "b":
        np.minimum(keys, 1, out=keys)  # a bool viewed from other bytes may hold any of them
    elif native.dtype.kind == "i":
        keys ^= _sign_bit(keys)
    elif native.dtype.kind == "f":
        native += 0  # -0.0 and 0.0 are one level
        keys ^= _where_top_bit(keys) | _sign_bit(keys)
    return np.invert(keys, out=keys) if reverse else keys


def from_keys(keys: np.ndarray, dtype: np.dtype, reverse: bool = False) -> np.ndarray:
    """The values, in native byte order, of keys that `to_keys` made from ``dtype``."""
    return make_values(keys.astype(f"u{dtype.itemsize}"), dtype, reverse)


def make_values(bits: np.ndarray, dtype: np.dtype, reverse: bool) -> np.ndarray:
    """`from_keys` in place, on keys of the dtype's width."""
    if reverse:
        np.invert(bits, out=bits)
    if dtype.kind == "i":
        bits ^= _sign_bit(bits)
    elif dtype.kind == "f":
        bits ^= ~_where_top_bit(bits) | _sign_bit(bits)
    return bits.view(dtype.newbyteorder("="))


def _sign_bit(bits: np.ndarray) -> np.unsignedinteger:
    return bits.dtype.type(1 << (8 * bits.itemsize - 1))


def _where_top_bit(bits: np.ndarray) -> np.ndarray:
    """All ones where the top bit is set, else zero."""
    return bits_of(bits.view(f"i{bits.itemsize}") >> (8 * bits.itemsize - 1))
