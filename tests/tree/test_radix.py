import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_maxtree.kernels.radix import sort_by_top


@pytest.mark.parametrize("dtype", [np.uint32, np.uint64])
@pytest.mark.parametrize("size", [0, 1, 1000, 200_000])
def test_sorting_by_the_top_bits_is_stable(dtype, size):
    rng, low = np.random.default_rng(size), 8 * np.dtype(dtype).itemsize - 32
    for varying in 0xFFFFFFFF, 0x80000001, 0x00FF0000, 0:  # digits that all share are skipped
        values = rng.integers(0, np.iinfo(dtype).max, size, dtype) & dtype(varying << low | (1 << low) - 1)
        assert_array_equal(sort_by_top(values.copy()), values[np.argsort(values >> low, kind="stable")])
