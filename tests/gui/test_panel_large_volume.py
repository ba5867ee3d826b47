"""A layer that does not fit: tune on a region, then apply to the whole."""

import csv
import shlex
from dataclasses import replace

import dask.array
import numpy as np
import pytest
from gui.panel_tools import answer_dialogs, assert_shows, click, noise, settle, use
from qtpy.QtWidgets import QApplication

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.base import memory
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.prepare.region import Region
from napari_maxtree.session import tuning_box as region
from napari_maxtree.widgets import stage
from napari_maxtree.widgets.base.viewer_parts import camera
from napari_maxtree.widgets.scan import scan_layer
from napari_maxtree.widgets.view import framing

IMAGE = noise((24, 40, 48))


@pytest.fixture
def source(viewer, panel, monkeypatch):
    monkeypatch.setattr(region, "_MOST_VOXELS", 16**3)
    with monkeypatch.context() as patch:
        patch.setattr(memory, "available_memory", lambda: 1000)
        layer = viewer.add_image(
            dask.array.from_array(IMAGE, 20), name="a", scale=(2, 1, 1), translate=(5, 6, 7)
        )
        use(panel, "volume", 30)
        assert settle(panel) is None
    return layer


def test_a_huge_lazy_layer_is_refused_unread_with_an_offer(viewer, panel):
    def read(block_id=None):
        assert block_id[0] in (0, 4999), "only the slice on show may be read"
        return np.zeros((1, 1000, 1000), np.uint8)

    chunks = ((1,) * 10_000, (1000,), (1000,))
    huge = dask.array.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0), np.uint8))
    viewer.add_image(huge, contrast_limits=(0, 255))
    assert settle(panel) is None
    assert "10,000,000,000 voxels" in panel.workbench.footer.message.text()
    assert panel.workbench.large_volume.tune.isVisible()
    assert not panel.workbench.footer.retry.isVisible()


def test_the_launchers_window_does_not_show_it_in_3d(viewer, panel, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", IMAGE)
    stage.LauncherWindow(panel.workbench.context)
    for most, ndisplay in (IMAGE.size, 3), (IMAGE.size - 1, 2):
        monkeypatch.setattr(framing, "_MOST_VOXELS_IN_3D", most)
        panel.workbench.opener.open([tmp_path / "a.npy"])
        settle(panel)
        assert viewer.dims.ndisplay == ndisplay


def test_tuning_on_a_region_that_can_be_moved(viewer, panel, source):
    for centre in (12, 20, 24), (3, 30, 10):
        world = source.data_to_world(centre)
        viewer.dims.set_point(0, world[0])
        camera(viewer).center = (0, *world[1:])
        click(panel.workbench.large_volume.tune)
        box = panel.workbench.builder.source.region
        assert all(each.start <= at < each.stop for each, at in zip(box, centre, strict=True))
        assert_shows(panel, mt.MaxTree(IMAGE[box], spacing=(2, 1, 1)).filter("volume", 30))
        corner = source.data_to_world([each.start for each in box])
        np.testing.assert_allclose(viewer.layers["a filtered"].data_to_world((0, 0, 0)), corner)
    assert "cut by its edge" in panel.workbench.large_volume.note.text()
    assert source.visible


def test_applying_to_the_whole_opens_the_exact_result_lazily(viewer, panel, source, tmp_path, monkeypatch):
    pytest.importorskip("zarr")
    click(panel.workbench.large_volume.tune)
    answer_dialogs(monkeypatch, tmp_path / "out.zarr")
    panel.rule.value = "viterbi"
    click(panel.workbench.large_volume.apply)
    settle(panel)
    assert "viterbi" in panel.workbench.footer.message.text()

    panel.rule.value = "max"
    click(panel.workbench.large_volume.apply)
    settle(panel)
    whole = viewer.layers["a filtered (whole)"]
    finest = whole.data[0] if whole.multiscale else whole.data
    assert isinstance(finest, dask.array.Array)
    np.testing.assert_array_equal(finest, mt.MaxTree(IMAGE, spacing=(2, 1, 1)).filter("volume", 30, "max"))
    np.testing.assert_allclose(whole.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    assert panel.image.value is source
    click(panel.workbench.large_volume.apply)
    assert "out.zarr: is an input" in panel.workbench.footer.message.text()


def test_applying_a_whole_recipe_to_more_than_the_memory_limit(viewer, panel, tmp_path, monkeypatch):
    pytest.importorskip("zarr")
    image, limit, reads = noise((100, 160, 160), np.int32) // 8 * 100, 9 << 20, []
    assert image.nbytes > limit

    class Stored:
        shape, dtype, ndim = image.shape, image.dtype, 3

        def __getitem__(self, box):
            reads.append(image[box].nbytes)
            return image[box]

    with monkeypatch.context() as patch:
        for module in "base.memory", "chunked.running":
            patch.setattr(f"napari_maxtree.{module}.available_memory", lambda: limit)
        patch.setattr("napari_maxtree.files.zarr_writing.chunk_shape", lambda _: (50, 80, 80))
        patch.setattr(region, "_MOST_VOXELS", 16**3)
        viewer.add_image(dask.array.from_array(Stored(), (50, 80, 80), name=False), name="a", scale=(2, 1, 1))
        use(panel, "grey_volume", 900)
        assert settle(panel) is None
        click(panel.workbench.large_volume.tune)
        settle(panel)
        recipe = replace(
            panel.workbench.session.recipe, preparation=Preparation(0.5, floor=100, background=5)
        )
        answer_dialogs(patch, tmp_path / "out.zarr")

        panel.workbench.session.take(replace(recipe, region=Region(box=((0, 9),) * 3)))
        settle(panel)
        click(panel.workbench.large_volume.apply)
        assert "A region (the box 0:9,0:9,0:9) is not supported" in panel.workbench.footer.message.text()

        panel.workbench.session.take(recipe)
        settle(panel)
        click(panel.workbench.large_volume.apply)
        settle(panel)
    assert max(reads) < limit / 4
    whole, expected = viewer.layers["a filtered (whole)"], recipe.apply(mt.Volume(image, (2, 1, 1))).data
    assert len(np.unique(expected)) > 50
    np.testing.assert_array_equal(whole.data[0] if whole.multiscale else whole.data, expected)


def test_a_large_zarr_waits_to_be_loaded_and_tuning_ends_in_a_command(viewer, panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(region, "_MOST_VOXELS", 16**3)
    monkeypatch.setattr(scan_layer, "_MOST_UNASKED", IMAGE.size - 1)
    mt.write("a b.zarr", mt.Volume(IMAGE, (2, 1, 1), "mm"))
    panel.workbench.opener.open([tmp_path / "a b.zarr"])
    settle(panel)
    offer, builder = panel.workbench.large_volume, panel.workbench.builder
    panel.workbench.session.choose_task("vessels")
    settle(panel)
    assert "stays on disk" in panel.workbench.footer.message.text()
    assert not builder.scan.is_loaded

    click(offer.tune)
    settle(panel)
    assert panel.workbench.session.task == "vessels"
    use(panel, "volume", 30)
    settle(panel)
    recipe = panel.workbench.session.recipe
    click(offer.copy)
    assert main(shlex.split(QApplication.clipboard().text())[1:]) == 0
    with (tmp_path / "a b_totals.csv").open() as file:
        (totals,) = csv.DictReader(file)
    assert float(totals["length"]) == mt.analyse(mt.read("a b.zarr"), recipe).network.totals()["length"]

    click(offer.load)
    assert_shows(panel, recipe.apply(mt.read("a b.zarr")).data)
    assert (offer.tune.isVisible(), offer.load.isVisible()) == (True, False)
