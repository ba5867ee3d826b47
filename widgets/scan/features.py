"""Our tables as a layer's ``features``, where other plugins look for them."""

import numpy as np

from napari_maxtree.files.tables import Table


def features_of(table: Table) -> dict[str, np.ndarray]:
    """For a Labels layer. napari finds a label's row by the column ``index``."""
    return dict(table) | {"index": table["label"]}
