"""Marks, pages and movies, measured on their pixels."""

import itertools

import numpy as np
import pytest
from PIL import Image, ImageSequence

from napari_maxtree.export.figure import Page, save_figure
from napari_maxtree.export.figure_facing import PATIENT_PLANES, nearest_turn, patient_turn
from napari_maxtree.export.figure_marks import Key, Marks, edge_letters, scale_bar
from napari_maxtree.export.movie import check_movie, save_movie


@pytest.mark.parametrize(
    ("pixel", "unit", "expected"),
    [
        (0.5, "mm", (100, "50 mm")),
        (0.002, "mm", (100, "200 µm")),
        (100.0, "µm", (100, "10 mm")),
        (0.3, None, (200 / 3, "20 px")),
        (7.0, "Å", (1000 / 7, "1000 Å")),
    ],
)
def test_the_scale_bar_is_round_and_in_a_fitting_unit(pixel, unit, expected):
    length, label = scale_bar(pixel, unit, 150)
    assert (length, label) == (pytest.approx(expected[0]), expected[1])


def test_letters_name_the_patients_directions():
    assert ["".join(edge_letters(*plane)) for plane in PATIENT_PLANES.values()] == ["RLAP", "RLSI", "APSI"]
    assert edge_letters((0, -0.6, 0.8), (-1, 0, 0)) == ("RP", "LA", "S", "I")


def test_however_a_patient_is_stored_the_picture_is_the_same():
    world = np.random.default_rng(0).random((4, 5, 6))  # z rises to the head, y to the back, x to the left
    expected = world.max(0), world.max(1)[::-1], world.max(2)[::-1]
    for order, signs in itertools.product(
        itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    ):
        stored = world.transpose(order)[:: signs[0], :: signs[1], :: signs[2]]
        linear = np.eye(3)[:, order] * signs * (3, 0.5, 1)
        for plane, picture in zip(PATIENT_PLANES.values(), expected, strict=True):
            axis, turn = nearest_turn(linear, plane, patient=True)
            np.testing.assert_array_equal(turn.apply(stored.max(axis)), picture)
            assert turn.letters == edge_letters(*plane)
            assert patient_turn(linear, axis) == turn


@pytest.mark.parametrize(
    ("aspect", "height", "count"), [(1, None, 1), (3, 500, 1), (0.01, None, 1), (0.7, 300, 2)]
)
def test_a_page_has_its_size_and_its_marks_never_cover_the_picture(aspect, height, count):
    marks = Marks(tuple("RLAP"), 1.0, "mm", Key("Grey value", ((0, 0, 0), (9, 9, 255)), ("0", "1")))
    layout = Page.of(aspect, 800, height, marks, count)
    width, tall = layout.picture
    assert width == pytest.approx(aspect * tall, abs=max(1, aspect))
    page = layout.compose([np.full((tall, width, 3), (200, 0, 0), np.uint8)] * count, marks, width, (0, 0, 0))
    assert page.size == (800, height or page.height)
    assert (np.asarray(page) == (200, 0, 0)).all(axis=2).sum() == count * width * tall


def test_movies_and_figures_are_read_back(tmp_path):
    ramp = np.broadcast_to(np.arange(256, dtype=np.uint8)[:, None], (40, 256, 3))
    for tint in (1, 1, 1), (1, 0, 1):
        frames = [Image.fromarray(np.roll(ramp, 50 * turn, axis=1) * np.uint8(tint)) for turn in range(4)]
        for name in "a.gif", "a.webp", "a.png":
            save_movie(tmp_path / name, frames)
            with Image.open(tmp_path / name) as movie:
                found = [np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(movie)]
            assert np.abs(np.subtract(found, frames)).mean() < (2 if "webp" in name or 0 in tint else 1e-9)
    for name in "a.png", "a.tif":
        save_figure(tmp_path / name, frames[0])
        with Image.open(tmp_path / name) as figure:
            np.testing.assert_array_equal(figure, frames[0])


def test_what_cannot_be_made_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.gif"):
        check_movie("a.mp4", (640, 480), 90)
    with pytest.raises(MemoryError, match="fewer frames"):
        check_movie("a.gif", (8192, 8192), 72_000)
    with pytest.raises(ValueError, match="from 128 to 8192"):
        Page.of(1, 100_000, None, Marks())
    with pytest.raises(OSError, match="folder does not exist"):
        save_figure(tmp_path / "no" / "a.png", Image.new("RGB", (2, 2)))
