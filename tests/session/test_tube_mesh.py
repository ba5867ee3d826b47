"""Centrelines as triangles, and the point that a click means."""

import numpy as np

from napari_maxtree.session import tube_mesh as polylines
from napari_maxtree.session.tube_mesh import Plane, Polylines

SPACING = np.array([4.0, 1.0, 0.5])


def line(start, stop, radius=1.0, row=0, count=11):
    return np.linspace(start, stop, count), np.full(count, radius), np.full(count, row)


def of(*lines):
    return Polylines(*map(np.concatenate, zip(*lines, strict=True)), SPACING)


def test_a_line_is_as_wide_from_every_side_whatever_the_spacing():
    random = np.random.default_rng(0)
    for along in [*np.eye(3), *random.normal(size=(5, 3))]:
        vertices = of(line(np.zeros(3), 10 * along)).triangles(2.0).vertices * SPACING
        for across in np.cross(along * SPACING, random.normal(size=(10, 3))):
            assert 1.8 < np.ptp(vertices @ across / np.linalg.norm(across)) < 2.2


def test_a_slice_shows_the_vessels_that_it_cuts():
    both = of(line((5, 0, 0), (5, 0, 40), radius=9), line((6, 9, 0), (6, 9, 40), radius=1, row=1))
    for at, rows in (2, []), (3, [0]), (6, [0, 1]), (7, [0]), (8, []):
        drawn = both.triangles(1.0, Plane(0, at))
        assert np.unique(both.rows[drawn.places]).tolist() == rows
        assert (drawn.vertices[:, 0] == at).all()


def test_too_many_points_are_passed_over_but_no_end_is(monkeypatch):
    monkeypatch.setattr(polylines, "MOST_SEGMENTS", 20)
    many = of(*(line((0, row, 0), (0, row, 50), row=row, count=3 + 9 * row) for row in range(6)))
    drawn = many.triangles(1.0)
    ends = np.flatnonzero(np.diff(many.rows, prepend=-1) | np.diff(many.rows, append=-1))
    assert set(ends) <= set(drawn.places)
    assert len(drawn.faces) <= 6 * (20 + 6)
    assert not np.ptp(many.rows[drawn.places[drawn.faces]], axis=1).any()


def test_a_click_takes_the_vessel_that_it_is_on():
    both = of(line((0, 10, 0), (0, 10, 10), radius=6), line((9, 15, 0), (9, 15, 10), radius=0.5, row=1))
    down = np.array([1.0, 0, 0])
    hits = [both.hit(np.array([50, y, 5.0]), down, None, 1) for y in (10, 13.5, 15, 30)]
    assert hits == [5, 5, 16, None]
    assert both.hit(np.array([0, 15, 5.0]), 0 * down, Plane(0, 0), 1) == 5
