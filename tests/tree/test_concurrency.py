import gc
import multiprocessing
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from traceback import extract_stack

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import FOUR_RULES

import napari_maxtree as mt
from napari_maxtree.kernels.threads import parallel_map
from napari_maxtree.kernels.tree import build

IMAGE = np.random.default_rng(0).integers(0, 50, (12, 20, 20)).astype(np.uint8)


def our_threads():
    """Those that are at work."""
    frames = sys._current_frames()
    ours = [frames.get(each.ident) for each in threading.enumerate() if each.name == "napari-maxtree"]
    return [each for each in ours if each and "run" in (line.name for line in extract_stack(each)[3:])]


@pytest.mark.parametrize("dtype", ["f4", "u1"])  # narrow types are bundled, as the threads allow
def test_thread_count_changes_not_even_the_numbering(dtype):
    image = (200 * np.random.default_rng(1).random((70, 120, 130))).astype(dtype)
    one = mt.MaxTree(image, threads=1)
    for threads in (2, 3, 7, 200):
        many = mt.MaxTree(image, threads=threads)
        assert_array_equal(many.parent, one.parent)
        assert_array_equal(many.node_map, one.node_map)
        assert_array_equal(many.spectrum("area", [2, 30]), one.spectrum("area", [2, 30]))
        for rule in [*FOUR_RULES, "viterbi"]:
            assert_array_equal(
                many.filter("non_compactness", 0.4, rule), one.filter("non_compactness", 0.4, rule)
            )


def test_progress_rises_to_one(block_size):
    block_size(100)
    seen = []
    mt.MaxTree(IMAGE, threads=3, progress=seen.append)
    assert len(seen) > 10
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.parametrize("threads", [1, 3, 7])
def test_cancel_stops_every_thread(block_size, threads):
    block_size(20)
    cancel, seen = threading.Event(), []

    def progress(fraction):
        seen.append(fraction)
        if fraction > 0.2:
            cancel.set()

    with pytest.raises(mt.Cancelled):
        mt.MaxTree(IMAGE, threads=threads, progress=progress, cancel=cancel)
    assert seen[-1] < 0.3
    assert not our_threads()


@pytest.mark.parametrize("stage", ["build_blocks", "merge"])
@pytest.mark.parametrize("failing_call", [0, 7, 30])
def test_failure_in_one_thread_releases_the_others(block_size, monkeypatch, stage, failing_call):
    block_size(100)
    real, calls = getattr(build, stage), count()

    def failing(*arguments):
        if next(calls) == failing_call:
            raise MemoryError("out of luck")
        return real(*arguments)

    monkeypatch.setattr(build, stage, failing)
    with pytest.raises(MemoryError, match="out of luck"):
        mt.MaxTree(IMAGE, threads=7)
    assert not our_threads()


def test_one_tree_serves_several_threads(block_size):
    block_size(100)
    tree, thresholds = mt.MaxTree(IMAGE), np.linspace(0.25, 0.6, 16)
    with ThreadPoolExecutor(4) as pool:
        results = list(
            pool.map(lambda threshold: tree.filter("non_compactness", threshold, "max"), thresholds)
        )
    assert_array_equal(
        results, [mt.MaxTree(IMAGE).filter("non_compactness", each, "max") for each in thresholds]
    )


def work_side_by_side():
    barrier = threading.Barrier(2, timeout=20)
    return set(parallel_map(lambda _: (barrier.wait(), threading.current_thread())[1], range(2), 2))


def test_a_helper_serves_the_next_job_and_keeps_nothing_of_the_last():
    array = np.zeros(3)
    alive = weakref.ref(array)
    parallel_map(array.__getitem__, range(3), 2)
    del array
    assert alive() is None
    assert work_side_by_side() == work_side_by_side()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_starts_helpers_of_its_own():
    work_side_by_side()
    child = multiprocessing.get_context("fork").Process(target=work_side_by_side, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_a_dropped_tree_is_freed_without_the_collector(block_size, dtype):
    block_size(100)
    image = (50 * np.random.default_rng(0).random(IMAGE.shape)).astype(dtype)
    mt.MaxTree(image)  # compiles
    gc.collect()
    gc.disable()
    try:
        alive = weakref.ref(mt.MaxTree(image)._tree.parent.base)
        assert alive() is None
    finally:
        gc.enable()
