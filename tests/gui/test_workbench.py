"""One session for each viewer: closing, renaming or a second panel loses nothing, and all can be undone."""

import gc

import numpy as np
import pytest
from gui.panel_tools import (
    assert_shows,
    canvas,
    choose,
    click,
    close_panel,
    computed,
    drag,
    drop,
    noise,
    open_panel,
    scene,
    settle,
    use,
    wait_until,
)
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import napari_maxtree as mt

CONTROL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


def opened(image, area):
    return mt.MaxTree(image).filter("area", area)


def test_a_renamed_layer_is_the_users(viewer, panel):
    source = viewer.add_image(noise(dtype=np.int16), name="a")
    use(panel, "area", 4)
    panel.workbench.session.show_removed = True
    settle(panel)
    mine, removed = viewer.layers["a filtered"], viewer.layers["a removed"]
    mine.name, removed.name = "mine", "mine too"
    for threshold in range(5, 12):
        panel.threshold.value = threshold
        assert_shows(panel, opened(source.data, threshold))
    source.name = "b"
    np.testing.assert_array_equal(mine.data, opened(source.data, 4))
    np.testing.assert_array_equal(removed.data, source.data - mine.data)
    assert {layer.name for layer in viewer.layers} == {"b", "b filtered", "mine", "mine too"}
    panel.image.value = mine
    assert_shows(panel, opened(mine.data, 11))


@pytest.mark.pyqt6
def test_the_work_outlasts_the_dock(viewer):
    panel, image = open_panel(viewer), viewer.add_image(noise()).data
    panel.workbench.pages.show_page("Criteria")
    use(panel, "area", 7)
    panel.workbench.session.edit_preparation(floor=5)
    settle(panel)
    close_panel(panel)
    del panel
    gc.collect()
    panel = open_panel(viewer)
    assert (panel.attribute.value, panel.threshold.value) == ("area", 7)
    assert_shows(panel, opened(np.maximum(image, 5), 7))
    click(panel.workbench.footer.undo)
    assert_shows(panel, opened(image, 7))
    assert len(viewer.layers) == 2


def test_two_panels_are_one_workbench_in_one_dock(viewer, panel):
    image = viewer.add_image(noise()).data
    second = open_panel(viewer, "Segment and measure")
    wait_until(lambda: second.isVisible() and not panel.isVisible())
    assert second.workbench.pages.current == "Objects"
    use(panel, "area", 3)
    second.threshold.value = 9
    assert_shows(panel, opened(image, 9))
    assert len(viewer.layers) == 2
    close_panel(second)
    wait_until(panel.threshold.native.isVisible)
    assert panel.threshold.value == 9


def test_the_measuring_panel_alone_filters_nothing_until_asked(viewer):
    source = viewer.add_image(scene())
    panel = open_panel(viewer, "Segment and measure")
    assert settle(panel) is None
    assert source.visible
    np.testing.assert_array_equal(computed(panel.workbench.context.snapshot(), "result"), source.data)
    use(panel, "area", 2)
    assert_shows(panel, opened(source.data, 2))


def test_every_change_is_undone_and_redone_and_a_drag_is_one(viewer, panel):
    viewer.add_image(noise())
    slider, states = panel.workbench.header.control.slider, [(settle(panel), panel.workbench.session.recipe)]
    for gesture in (
        lambda: choose(panel.attribute, "area"),  # which moves λ too
        lambda: drag(slider, *[(x, 8) for x in (60, 50, 40, 30)]),
        lambda: panel.workbench.session.edit_region(box=((0, 9), (2, 15), (3, 20))),
        lambda: choose(panel.workbench.header.dark, True),
        lambda: choose(panel.workbench.header.task, "specks"),
    ):
        gesture()
        states.append((settle(panel), panel.workbench.session.recipe))
    for modifiers, expected in (CONTROL, states[-2::-1]), (CONTROL | SHIFT, states[1:]):
        for voxels, recipe in expected:
            QTest.keyClick(canvas(viewer), Qt.Key.Key_Z, modifiers)
            assert_shows(panel, voxels)
            assert (panel.workbench.session.recipe, panel.workbench.header.task.value) == (
                recipe,
                recipe.task,
            )
            assert panel.threshold.value == recipe.settings.criteria[0].threshold
        assert not (
            panel.workbench.footer.undo if modifiers == CONTROL else panel.workbench.footer.redo
        ).isEnabled()


def test_a_person_gets_a_suggestion_and_a_program_the_apis_default(viewer, panel, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", scene())
    # As napari does with a drop, once it has been told to use our reader.
    monkeypatch.setattr(
        viewer.window._qt_viewer, "_qt_open", lambda paths, **_: viewer.open(paths, plugin="napari-maxtree")
    )
    drop(viewer, tmp_path / "a.npy")
    assert_shows(panel, mt.suggest(scene()).apply(scene()).data)
    panel.workbench.session.edit_preparation(ceiling=95)
    first, recipe = panel.image.value, panel.workbench.session.recipe

    image = viewer.add_image(noise()).data
    assert_shows(panel, mt.MaxTree(image).filter("non_compactness", 2, "subtractive"))
    assert panel.workbench.header.task.value is None
    panel.image.value = first
    assert (panel.workbench.session.recipe, panel.workbench.header.task.value) == (recipe, "vessels")


def test_a_threshold_never_changes_its_unit(viewer, panel):
    viewer.add_image(noise())
    use(panel, "volume", 30)
    viewer.add_image(noise(seed=1))
    assert (panel.attribute.value, panel.threshold.value) == ("volume", 30)
    viewer.layers.clear()
    viewer.add_image(noise(), scale=(0.1, 0.1, 0.1), units="mm")
    assert panel.workbench.session.recipe == mt.Recipe()


def test_a_snapshot_is_stale_only_while_its_inputs_differ(viewer, panel):
    source, context = viewer.add_image(noise((2, 6, 9, 9))), panel.workbench.context
    viewer.dims.set_current_step(0, 0)
    then = context.snapshot()
    panel.threshold.value = 3
    assert context.why_stale(then, "filtered")
    assert not context.why_stale(then, "tree")
    panel.workbench.session.undo()
    viewer.dims.set_current_step(0, 1)
    assert context.why_stale(then, "filtered")
    assert_shows(panel, computed(then.at((1,)), "result"))
    viewer.dims.set_current_step(0, 0)
    assert not context.why_stale(then, "filtered")
    source.data = source.data + 1
    assert context.why_stale(then, "filtered")


def test_it_is_in_naparis_layers_menus():
    import npe2

    manifest = npe2.PluginManifest.from_distribution("napari-maxtree")
    widgets = {each.command for each in manifest.contributions.widgets}
    menus = manifest.contributions.menus
    assert {each.command for items in menus.values() for each in items} == widgets
    assert set(menus) == {f"napari/layers/{each}" for each in ("filter", "segment", "measure")}
