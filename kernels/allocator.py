"""Hints to glibc's allocator. With another allocator they do nothing."""

import ctypes
import sys

import numpy as np


def keep_scratch_memory() -> None:
    """Free one large allocation, so that glibc stops returning each block's scratch to the system."""
    np.empty(8 << 20, np.uint8)


def return_freed_memory() -> None:
    """Give the system the pages of freed small arrays, which large new ones cannot reuse."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
