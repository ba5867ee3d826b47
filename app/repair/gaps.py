"""Finds where a vessel of the mask probably goes on, to another end or to a vessel's side."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_maxtree.base.arrays import Cancel, Progress, reporting
from napari_maxtree.kernels.repair.ways import cheapest_way
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask.corrections import Correction
from napari_maxtree.repair.joining import heights_in, tube_along
from napari_maxtree.repair.vessels import Vessels

_REACH_RADII, _REACH_STEPS, _MOST_STEPS = 6, 12, 40  # how far an end looks ahead
_CONE = 0.35  # the least cosine between an end's heading and the direction of its goal
_MOST_ENDS = 3000  # those of the longest branches
# A logistic regression on the labelled scans of docs/evidence.md gave these weights.
_CONTRAST, _AHEAD, _FACING, _LOG_LENGTH, _BIAS = 0.2, 1.6, 0.6, -0.7, -1.2
_LEAST_LOG_ODDS = -1.5


class Gap(NamedTuple):
    """``way`` has the voxels from an end to its goal, and ``missing`` says which of them the mask lacks."""

    way: np.ndarray
    missing: np.ndarray
    length: float  # of what is missing
    radius: float
    log_odds: float  # that a vessel runs there
    join: Correction

    @property
    def middle(self) -> np.ndarray:
        return self.way[self.missing][np.count_nonzero(self.missing) // 2]

    def is_closed_in(self, labels: np.ndarray) -> bool:
        return bool(labels[tuple(self.way[self.missing].T)].all())


def find_gaps(
    vessels: Vessels,
    inside: np.ndarray | None,
    erased: np.ndarray | None = None,
    progress: Progress = None,
    cancel: Cancel = None,
) -> list[Gap]:
    """The likeliest first. None leaves the region, or runs through what the user has ``erased``."""
    ends, report = vessels.free_ends, reporting(progress, Workers(1, cancel))
    lengths = vessels.network.branches["length"][vessels.rows[ends]]
    ends = ends[np.argsort(-lengths, kind="stable")[:_MOST_ENDS]].tolist()
    tree, found = KDTree(vessels.positions), []
    for done, end in enumerate(ends):
        report(done / len(ends))
        if len(goals := _goals_ahead(vessels, tree, end)) and (gap := _gap(vessels, end, goals, inside)):
            found.append(gap)
    taken = np.zeros(vessels.image.shape, bool) if erased is None else erased.copy()
    gaps = []
    for gap in sorted(found, key=lambda each: -each.log_odds):
        if not taken[tuple(gap.way[gap.missing].T)].any():  # two ends find the same gap
            taken[gap.join.box] |= gap.join.voxels.array()
            gaps.append(gap)
    return gaps


def _goals_ahead(vessels: Vessels, tree: KDTree, end: int) -> np.ndarray:
    tip, radius, step = vessels.positions[end], vessels.width_near(end), vessels.spacing.min()
    reach = min(_REACH_RADII * radius + _REACH_STEPS * step, max(_MOST_STEPS * step, 3 * radius))
    near = np.sort(np.array(tree.query_ball_point(tip, reach), np.intp))
    offsets = vessels.positions[near] - tip
    is_ahead = offsets @ _heading(vessels, end) > _CONE * np.linalg.norm(offsets, axis=1)
    goals = near[is_ahead & (vessels.labels[near] == vessels.labels[end])]
    return goals[~np.isin(goals, vessels.stretch(end, 2 * reach))]


def _gap(vessels: Vessels, end: int, goals: np.ndarray, inside: np.ndarray | None) -> Gap | None:
    """The brightest way from an end to any of the goals, if it is likely enough."""
    spacing, tip, heading = vessels.spacing, vessels.positions[end], _heading(vessels, end)
    radius, step = vessels.width_near(end), spacing.min()
    box = vessels.box_around(np.vstack([tip, vessels.positions[goals]]), 2 * radius + 4 * step)
    heights = heights_in(vessels, box, [end])
    costs, is_goal = heights.costs(), np.zeros(heights.values.shape, bool)
    costs[vessels.depths_along(heading, tip, box) < -spacing.max()] = np.inf
    if inside is not None:
        costs[~inside[box]] = np.inf
    goal_voxels = vessels.voxel_in_box(vessels.positions[goals], box)
    is_goal[tuple(goal_voxels.T)] = True
    way = cheapest_way(costs, spacing.tolist(), vessels.voxel_in_box(tip, box), is_goal)
    if len(way) < 2 or not (missing := ~vessels.mask.binary[box][tuple(way.T)]).any():
        return None

    goal = int(goals[(goal_voxels == way[-1]).all(axis=1).argmax()])
    chord = _unit(vessels.positions[goal] - tip)
    near_goal = vessels.stretch(goal, 2 * vessels.width_near(goal) + 2 * step)
    facing = [-chord @ _heading(vessels, each) for each in np.intersect1d(near_goal, vessels.free_ends)]
    contrast = heights.values[tuple(way[missing].T)].min() / max(heights.noise, 0.02)
    length = float(np.linalg.norm(np.gradient(way, axis=0) * spacing, axis=1)[missing].sum())
    log_odds = _BIAS + _CONTRAST * np.clip(contrast, -3, 10) + _LOG_LENGTH * math.log(length / step or 1)
    log_odds += _AHEAD * chord @ heading + _FACING * max(facing, default=0)
    if log_odds < _LEAST_LOG_ODDS:
        return None
    way += [side.start for side in box]
    return Gap(way, missing, length, radius, float(log_odds), tube_along(vessels, way, end, goal))


def _heading(vessels: Vessels, end: int) -> np.ndarray:
    behind = vessels.stretch(end, 4 * vessels.width_near(end) + 2 * vessels.spacing.min())
    return _unit(vessels.positions[end] - vessels.positions[behind].mean(axis=0))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1)
