import shlex

import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_otsu

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.choosing import survey
from napari_maxtree.recipe.suggestions import nearly_empty, suggestions
from napari_maxtree.recipe.tasks import TASKS

PHANTOM = vessel_phantom((48, 64, 64), seed=3)


def precision_and_dice(values, truth):
    order = np.argsort(-values.ravel().astype(np.float32), kind="stable")
    ends = np.append(np.flatnonzero(np.diff(values.ravel()[order])), order.size - 1)
    found = np.cumsum(truth.ravel()[order])[ends]
    return np.diff(found, prepend=0) @ (found / (ends + 1)) / found[-1], (
        2 * found / (ends + 1 + found[-1])
    ).max()


def first_picture(file, **options):
    volume = mt.read(file)
    return volume.data, mt.suggest(volume, **options).apply(volume).data


@pytest.mark.parametrize("name", ["octa", "burgess2014_bbbDisruption", "poon2015_BBB_Leakage"])
def test_a_dense_network_is_not_made_worse(shared_data, name):
    truth = mt.read(shared_data / f"labelled/{name}_mask.nii.gz").data > 0
    pictures = first_picture(shared_data / f"labelled/{name}_image.nii.gz")
    before, after = (precision_and_dice(each, truth)[0] for each in pictures)
    assert after > before


def test_retinas(shared_data):
    scores = []
    for number in range(1, 7):
        truth, region = (
            mt.read(shared_data / f"labelled/retina{number}_{each}.png").data > 0
            for each in ("mask", "region")
        )
        _, result = first_picture(
            shared_data / f"labelled/retina{number}_image.png", region=region, dark=True
        )
        scores.append(precision_and_dice(~result[region], truth[region])[1])
    assert np.mean(scores) > 0.7


def test_the_dark_corners_of_a_photograph_are_not_taken_for_vessels(shared_data):
    assert (
        mt.suggest(mt.read(shared_data / "labelled/retina3_image.png"), dark=True).preparation.background < 30
    )


def test_arteries_stand_free_and_a_chest_shows_its_lungs(shared_data):
    assert mt.suggest(mt.read(shared_data / "volumes/head_mr.nii.gz")).settings == mt.Recipe().settings
    image, result = first_picture(shared_data / "volumes/chest_ct.nii.gz")
    assert np.mean(result[image > 400] > -800) < 0.01
    assert 1e5 < np.count_nonzero(result > -600) < 1e6


@pytest.mark.parametrize(
    ("name", "task"),
    [
        ("liver.tiff", "vessels"),
        *((f"nuclei_{n}d.tif", task) for n in (2, 3) for task in ("vessels", "round")),
    ],
)
def test_what_is_plain_to_see_stays(shared_data, name, task):
    image, result = first_picture(shared_data / "volumes" / name, task=task)
    plain = image > (np.quantile(image, 0.7) if name == "liver.tiff" else threshold_otsu(image))
    assert np.mean(result[plain] > np.median(result)) > 0.99
    pieces, count = ndimage.label(ndimage.binary_erosion(plain))
    kept = np.divide(*(ndimage.maximum(each, pieces, range(1, count + 1)) for each in (result, image)))
    assert name == "liver.tiff" or np.quantile(kept, 0.02) > 0.4


@pytest.mark.parametrize("task", TASKS)
def test_up_to_six_different_pictures_with_the_suggestion_first(task):
    first = mt.suggest(PHANTOM.image, task)
    shown = list(suggestions(Pipeline(mt.Volume(PHANTOM.image)), task, first))
    assert shown[0].recipe == first and first.task == task
    assert (
        len({each.thumbnail.tobytes() for each in shown}) == len({each.title for each in shown}) == len(shown)
    )
    assert (1 if task in ("holes", "none") else 3) <= len(shown) <= 6


def test_the_choice_follows_the_picture_and_not_its_units():
    usual = mt.suggest(PHANTOM.image)
    assert usual.settings.rule == "subtractive"
    assert mt.suggest(mt.Volume(PHANTOM.image * 1e-4 - 3, 0.002, "mm")) == usual
    dark = mt.suggest(~PHANTOM.image, dark=True).apply(~PHANTOM.image).data
    assert np.array_equal(~dark, usual.apply(PHANTOM.image).data)


@pytest.mark.parametrize("task", TASKS)
def test_a_large_scan_is_tried_on_a_copy(monkeypatch, task):
    usual = mt.suggest(PHANTOM.image, task)
    doubled = np.kron(PHANTOM.image, np.ones((1, 2, 2), np.uint8))
    monkeypatch.setattr(survey, "_MOST_VOXELS", PHANTOM.image.size)
    assert mt.suggest(mt.Volume(doubled, (1, 0.5, 0.5)), task).settings.rule == usual.settings.rule


@pytest.mark.parametrize("task", TASKS)
def test_odd_scans_get_a_recipe(task):
    rng = np.random.default_rng(0)
    holed = rng.random((6, 9, 8)).astype(np.float32)
    holed[0, 0, :3] = np.nan, np.inf, -np.inf
    images = holed, np.full((4, 4), np.nan), rng.random((7, 1, 5)) > 0.5, rng.integers(0, 9, (2, 2, 3, 4, 5))
    for image in images:
        assert mt.suggest(image, task).apply(image).data.shape == image.shape
    assert list(suggestions(Pipeline(mt.Volume(holed)), task, mt.suggest(holed, task, holed > 0.98)))


def test_nearly_empty():
    tree = mt.MaxTree(PHANTOM.image)
    empty = [nearly_empty(tree, tree.filtered_levels("non_compactness", at, "subtractive")) for at in (2, 99)]
    assert empty == [False, True]
    flat = mt.MaxTree(np.ones((3, 3)))
    assert not nearly_empty(flat, flat.level)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mt.write("in.nrrd", mt.Volume(PHANTOM.image[20:36], (2, 0.5, 0.5), "mm"))
    mt.write(
        "my region.nrrd", mt.Volume((np.indices((16, 64, 64)).sum(0) < 100).view("u1"), (2, 0.5, 0.5), "mm")
    )

    def run(line):
        status = main(["filter", "in.nrrd", "out.nrrd", "--overwrite", *shlex.split(line)])
        return (mt.read("out.nrrd").data if status == 0 else None), *capsys.readouterr()

    return run


@pytest.mark.parametrize("dark", [False, True])
def test_the_command_prints_a_recipe_that_gives_the_same_voxels(run, dark):
    result, printed, _ = run("--task vessels --region 'my region.nrrd'" + (" --dark" if dark else ""))
    volume = mt.read("in.nrrd")
    recipe = mt.suggest(volume, region=mt.read("my region.nrrd"), dark=dark)
    assert np.array_equal(result, recipe.apply(volume).data)
    assert "in my region.nrrd" in printed and np.array_equal(run(printed.splitlines()[1])[0], result)
    recipe.save("a.toml")
    assert np.array_equal(run("--preset a.toml")[0], result)


def test_flags_prepare_and_override_a_task(run):
    result, printed, _ = run(
        "--task specks --threshold 1 --crop 2:9,:,10: --smooth 1 --floor 60 --ceiling 90"
    )
    smooth = ndimage.gaussian_filter(PHANTOM.image[22:29, :, 10:].astype(float), (0.5, 2, 2))
    assert np.abs(result[2:9, :, 10:] - smooth.clip(60, 90)).max() < 0.501
    assert np.all(result[:2] == 60) and "smoothed by 1 mm" in printed


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--anatomy lungs", "Hounsfield"),
        ("--crop 0:4,0:4", "a side for each of 3 axes"),
        ("--grow 2", "need a region"),
        ("--crop 2:5,:,: --grow -900", "region is empty"),
        ("--scales 1,2", "needs --tubeness"),
        ("--marks-floor 3", "needs --marks"),
    ],
)
def test_a_mistake_takes_one_line(run, line, cause):
    result, _, message = run(line)
    assert result is None and cause in message and message.count("\n") == 1
