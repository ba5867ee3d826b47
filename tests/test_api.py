"""The public names: their docstrings, examples and types, and that they take a Volume."""

import doctest
import inspect
import runpy
import typing
import warnings
from pathlib import Path
from types import SimpleNamespace

import dask.array
import numpy as np
import pytest
from numpy.typing import ArrayLike, DTypeLike

import napari_maxtree as mt

reference = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "scripts" / "api-reference")))

PUBLIC = {name: getattr(mt, name) for name in mt.__all__}
CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each)}
MEMBERS = {f"{name}.{key}": each for name in CLASSES for key, each in reference.members(PUBLIC[name]).items()}


def documented(thing, title):
    return {
        name.lstrip("*")
        for names in reference.entries(reference.sections(thing).get(title, ""))
        for name in names.split(", ")
    }


def test_the_reference_is_up_to_date():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run scripts/api-reference"


@pytest.mark.parametrize("name", mt.__all__)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    owner = mt if name == "Cancelled" else PUBLIC[name]
    example = doctest.DocTestParser().get_doctest(owner.__doc__, {"mt": mt, "np": np}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_parameters_and_results_are_documented(name):
    thing = (PUBLIC | MEMBERS)[name]
    assert thing.__doc__
    if inspect.isroutine(thing) and callable(thing):
        signature = inspect.signature(thing)
        assert documented(thing, "Parameters") == set(signature.parameters) - {"self"}
        assert documented(thing, "Returns") or signature.return_annotation in (None, "None")
    elif parameters := documented(thing, "Parameters"):
        assert parameters == set(inspect.signature(thing).parameters)
    elif name in CLASSES:
        assert documented(thing, "Attributes") == set(inspect.get_annotations(thing))


def types_in(hint):
    """Every type that an annotation names, without looking into NumPy's aliases."""
    if any(hint in (alias, *typing.get_args(alias)) for alias in (ArrayLike, DTypeLike)):
        return
    yield hint
    for part in hint if isinstance(hint, list) else typing.get_args(hint):
        yield from types_in(part)


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_types_are_public_and_never_any(name):
    thing = (PUBLIC | MEMBERS)[name]
    if name not in CLASSES:
        annotated = [getattr(thing, "fget", None) or getattr(thing, "func", thing)]
    else:
        annotated = [] if thing is mt.Recipe else [thing]  # whose fields are internal
        annotated += [thing.__init__] if documented(thing, "Parameters") else []
    hints = [
        hint for each in annotated for hint in typing.get_type_hints(each, localns={"dask": dask}).values()
    ]
    found = list(types_in(hints))
    assert typing.Any not in found
    ours = {each for each in found if inspect.isclass(each) and each.__module__.startswith("napari_maxtree")}
    assert ours <= set(CLASSES.values())


SPACING = (2.0, 0.5, 0.75)
IMAGE = np.random.default_rng(0).integers(0, 9, (5, 8, 9), np.uint8)
PEAK = IMAGE == 8

# Each call gets a function that wraps its images, and the keywords that state the spacing.
WITH_SPACING = {
    "MaxTree": lambda v, **s: mt.MaxTree(v(IMAGE), mask=v(IMAGE // 2), **s).attribute("volume"),
    "MinTree": lambda v, **s: mt.MinTree(v(IMAGE), **s).attribute("volume"),
    "distance_transform": lambda v, **s: mt.distance_transform(v(IMAGE), **s),
    "smooth": lambda v, **s: mt.smooth(v(IMAGE), 1, region=v(IMAGE > 1), **s),
    "tubeness": lambda v, **s: mt.tubeness(v(IMAGE), 1, region=v(IMAGE > 1), **s),
    "centrelines": lambda v, **s: mt.centrelines(v(IMAGE > 5), prune=0, **s).totals(v(IMAGE > 1))["length"],
    "filter_chunked": lambda v, **s: mt.filter_chunked(v(IMAGE), "volume", 3, **s).compute(),
}
CALLS = WITH_SPACING | {
    "area_opening": lambda v, **_: mt.area_opening(v(IMAGE), 4),
    "area_closing": lambda v, **_: mt.area_closing(v(IMAGE), 4),
    "opening": lambda v, **_: mt.opening_by_reconstruction(v(IMAGE), v(PEAK)),
    "closing": lambda v, **_: mt.closing_by_reconstruction(v(IMAGE), v(PEAK)),
    "label": lambda v, **_: mt.label(v(IMAGE)),
    "watershed": lambda v, **_: mt.watershed(v(IMAGE), markers=v(PEAK), mask=v(IMAGE > 1)),
    "topological_watershed": lambda v, **_: mt.topological_watershed(v(IMAGE)),
    "separate": lambda v, **_: mt.separate(v(IMAGE), v(PEAK), v(IMAGE == 7), 4),
    "region": lambda v, **_: mt.Recipe().apply(IMAGE, v(IMAGE > 1)).data,
}


@pytest.mark.parametrize("name", CALLS)
def test_a_volume_gives_what_its_array_and_spacing_give(name):
    result = CALLS[name](lambda data: mt.Volume(data, SPACING))
    np.testing.assert_array_equal(result, CALLS[name](np.asarray, spacing=SPACING), strict=True)


@pytest.mark.parametrize("name", WITH_SPACING)
def test_an_explicit_spacing_wins(name):
    result = CALLS[name](lambda data: mt.Volume(data, SPACING), spacing=1)
    np.testing.assert_array_equal(result, CALLS[name](np.asarray))
    assert not np.array_equal(result, CALLS[name](np.asarray, spacing=SPACING))


@pytest.mark.parametrize("axes", ["TYX", "YXS"])
@pytest.mark.parametrize("name", CALLS)
def test_time_and_channels_are_not_taken_for_slices(name, axes):
    with pytest.raises(ValueError, match=f"axes {axes}; take one time point or channel"):
        CALLS[name](lambda data: mt.Volume(data, axes=axes))


def test_a_volume_on_disk_is_not_read_early():
    huge = mt.Volume(dask.array.zeros((4096,) * 3, dtype=np.uint8, chunks=1024))
    with pytest.raises(MemoryError, match="a tree holds at most"):
        mt.MaxTree(huge)
    assert mt.filter_chunked(huge, "area", 2).chunks == huge.data.chunks


def test_a_volume_never_loses_its_geometry_inside_another():
    volume = mt.Volume(IMAGE, SPACING)
    assert volume.with_data(mt.Volume(PEAK)).data is PEAK
    with pytest.raises(TypeError, match="with_data"):
        mt.Volume(volume)


@pytest.mark.parametrize("function", [mt.area_opening, mt.area_closing])
@pytest.mark.parametrize(("image", "given", "meant"), [(IMAGE, 6, 26), (IMAGE[0], 4, 8), (IMAGE[0, 0], 2, 2)])
def test_a_count_of_neighbours_as_connectivity_warns(function, image, given, meant):
    with pytest.warns(UserWarning, match=f"connectivity={given} means all {meant} neighbours") as caught:
        result = function(image, 4, given)
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(result, function(image, 4, image.ndim))
