"""Slow references written from the definitions. They share no code with the product."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product

import numpy as np
from scipy import ndimage

RANK = {4: 1, 8: 2, 6: 1, 18: 2, 26: 3}


@dataclass(eq=False)
class Node:
    voxels: frozenset
    level: object
    parent: "Node" = None
    children: list = field(default_factory=list)

    def ancestors(self):
        node = self
        while node := node.parent:
            yield node

    def family(self):
        pending = [self]
        while pending:
            node = pending.pop()
            pending += node.children
            yield node


class Tree:
    """Threshold at every level and label. Each distinct set is a node, at the last level that gives it."""

    def __init__(self, image, connectivity, spacing=None, mask=None, dark=False):
        self.image, self.sign = image, -1 if dark else 1
        self.spacing = np.array(spacing or (1.0,) * image.ndim)
        self.values = image.ravel().tolist()
        mask = image if mask is None else mask
        structure = ndimage.generate_binary_structure(image.ndim, RANK[connectivity])
        found = {}
        self.smallest = [None] * image.size
        for level in sorted(np.unique([image, mask]), reverse=dark):
            inside, linked = (image <= level, mask <= level) if dark else (image >= level, mask >= level)
            labels = ndimage.label(linked, structure)[0].ravel()
            sets = {}
            for voxel in np.flatnonzero(inside).tolist():
                sets.setdefault(labels[voxel] or -1 - voxel, []).append(voxel)
            for voxels in map(frozenset, sets.values()):
                if voxels not in found:
                    node = found[voxels] = Node(voxels, None, self.smallest[min(voxels)])
                    if node.parent:
                        node.parent.children.append(node)
                    for voxel in voxels:
                        self.smallest[voxel] = node
                found[voxels].level = level.item()
        self.nodes = list(found.values())
        self.root = self.nodes[0]

    def attribute(self, name):
        return {node: getattr(self, name)(node) for node in self.nodes}

    def select(self, name, threshold, upper=math.inf):
        return {node for node, value in self.attribute(name).items() if threshold <= value <= upper}

    def filter(self, passing, rule):
        passing = {self.root, *passing}
        if rule == "min":
            passing = {node for node in passing if passing.issuperset(node.ancestors())}
        elif rule == "max":
            passing = {node for node in self.nodes if not passing.isdisjoint(node.family())}
        elif rule == "viterbi":
            passing = self.cheapest_pruning(passing)
        output = {self.root: self.root.level}
        for node in self.nodes[1:]:
            if node not in passing:
                output[node] = output[node.parent]
            elif rule == "subtractive":
                output[node] = output[node.parent] + (node.level - node.parent.level)
            else:
                output[node] = node.level
        return np.array([output[node] for node in self.smallest], self.image.dtype).reshape(self.image.shape)

    def cheapest_pruning(self, passing):
        """Try every set that is closed under "parent of". Of the cheapest, the smallest."""

        def prunings(node):
            choices = [[frozenset(), *prunings(child)] for child in node.children]
            return [frozenset({node}).union(*chosen) for chosen in product(*choices)]

        return min(prunings(self.root), key=lambda kept: (len(kept ^ passing), len(kept)))

    def peaks(self, count, name):
        """The nodes on the way to the peaks that outlive the most of their rivals."""
        value = self.attribute(name)

        def strength(node):
            return value[node], -min(node.voxels)

        def extinction(node):
            while node.parent and node is max(node.parent.children, key=strength):
                node = node.parent
            return *strength(node), len(node.voxels)

        leaves = sorted((node for node in self.nodes if not node.children), key=extinction, reverse=True)
        return {node for leaf in leaves[:count] for node in (leaf, *leaf.ancestors())}

    def points(self, node):
        return np.transpose(np.unravel_index(sorted(node.voxels), self.image.shape)) * self.spacing

    def area(self, node):
        return len(node.voxels)

    def volume(self, node):
        return self.area(node) * self.spacing.prod()

    def inertia(self, node):
        points = self.points(node)
        spread = ((points - points.mean(axis=0)) ** 2).sum()
        return self.spacing.prod() * spread + self.volume(node) * (self.spacing**2).sum() / 12

    def non_compactness(self, node):
        return self.inertia(node) / self.volume(node) ** (1 + 2 / self.image.ndim)

    def diagonal(self, node):
        return np.linalg.norm(np.ptp(self.points(node), axis=0) + self.spacing)

    def eigenvalues(self, node):
        covariance = np.cov(self.points(node), rowvar=False, bias=True) if self.area(node) > 1 else 0
        return np.linalg.eigvalsh(covariance + np.diag(self.spacing**2 / 12))[::-1]

    def elongation(self, node):
        return np.divide(*self.eigenvalues(node)[:2])

    def flatness(self, node):
        return np.divide(*self.eigenvalues(node)[-2:])

    def sparseness(self, node):
        ndim = self.image.ndim
        unit_ball = math.pi ** (ndim / 2) / math.gamma(ndim / 2 + 1)
        return unit_ball * np.sqrt((ndim + 2) * self.eigenvalues(node)).prod() / self.volume(node)

    def heights(self, node):
        return [self.sign * (self.values[voxel] - (node.parent or node).level) for voxel in node.voxels]

    def height(self, node):
        return max(self.heights(node))

    def grey_volume(self, node):
        return sum(self.heights(node)) * self.spacing.prod()

    def mean_intensity(self, node):
        return float(sum(Fraction(self.values[voxel]) for voxel in node.voxels) / self.area(node))


def threshold_between(values, quantile):
    """A threshold near the quantile and clear of every value, so that rounding decides nothing."""
    values = np.unique(np.array(list(values), float))
    gaps = np.flatnonzero(np.diff(values) > 1e-6 * (1 + np.abs(values[1:])))
    if not gaps.size:
        return values[-1] + 1
    gap = gaps[int(quantile * (gaps.size - 1))]
    return (values[gap] + values[gap + 1]) / 2
