"""The attributes, rules and connectivities that the panels and the command line offer."""

from napari_maxtree.kernels.grid import CONNECTIVITIES
from napari_maxtree.kernels.jit import is_compiling
from napari_maxtree.kernels.threads import Cancelled
from napari_maxtree.kernels.tree.attributes import ATTRIBUTES
from napari_maxtree.kernels.tree.rules import RULES
from napari_maxtree.tree.capacity import check_fits

__all__ = ["ATTRIBUTES", "CONNECTIVITIES", "RULES", "Cancelled", "check_fits", "is_compiling"]
