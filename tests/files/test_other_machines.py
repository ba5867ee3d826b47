"""Windows, batch systems and failing disks, simulated."""

import io
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from files.makers import voxels

import napari_maxtree as mt
from napari_maxtree.base import memory
from napari_maxtree.cli.options import expand_wildcards, tolerate_code_pages
from napari_maxtree.kernels import limits

DATA = voxels()


def refuse_moves(monkeypatch, is_refused):
    for name in ("rename", "replace"):

        def move(self, target, real=getattr(Path, name)):  # noqa: B008
            if is_refused(self, target):
                raise PermissionError(13, "Access is denied")
            return real(self, target)

        monkeypatch.setattr(Path, name, move)


@pytest.mark.parametrize("name", ["a.zarr", "a.nhdr", "a.nii"])
def test_a_failed_last_move_leaves_the_old_output(tmp_path, monkeypatch, name):
    mt.write(path := tmp_path / name, DATA)
    before = sorted(tmp_path.iterdir())
    refuse_moves(monkeypatch, lambda source, target: target == path and source.parent != tmp_path)
    with pytest.raises(PermissionError, match="cannot be written: Access is denied"):
        mt.write(path, ~DATA)
    np.testing.assert_array_equal(mt.read(path).data, DATA)
    assert sorted(tmp_path.iterdir()) == before


def test_an_old_output_that_cannot_move_back_is_named(tmp_path, monkeypatch):
    mt.write(path := tmp_path / "a.zarr", DATA)
    refuse_moves(monkeypatch, lambda _, target: target == path)
    with pytest.raises(OSError, match="what was there is kept as") as caught:
        mt.write(path, ~DATA)
    np.testing.assert_array_equal(mt.read(tmp_path / str(caught.value).split()[-1]).data, DATA)


def test_a_forbidden_folder_is_tried_once_and_no_private_mode_is_asked(tmp_path, monkeypatch):
    modes = []

    def refuse(path, mode=0o777):
        modes.append(mode)
        raise PermissionError(13, "Access is denied")

    mt.write(tmp_path / "a.npy", DATA)
    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(PermissionError, match="cannot be written"):
        mt.write(tmp_path / "b.npy", DATA)
    assert modes == [0o777]


def test_wildcards(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a[1] 10.nii", "a[1] 9.nii", "b.tif"):
        Path(name).touch()
    words = ["filter", "a[1]*.nii", "?.tif", "none*", "--x=*"]
    assert expand_wildcards(words) == ["filter", "a[1] 9.nii", "a[1] 10.nii", "b.tif", "none*", "--x=*"]


@pytest.mark.parametrize(
    ("page", "shown"), [("cp932", r"um3 \u0e01"), ("cp1252", r"µm³ \u0e01"), ("utf-8", "µm³ ก")]
)
def test_code_pages(monkeypatch, page, shown):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), page))
    tolerate_code_pages()
    print("µm³ ก", end="", flush=True)
    assert stream.buffer.getvalue().decode(page) == shown


@pytest.mark.parametrize(
    ("membership", "root", "limit", "none", "stat"),
    [
        ("0::/slurm/job/step", "", "memory.max", "max", "anon 300\nshmem 100\nfile 500"),
        ("5:cpu:/x\n4:memory:/slurm/job/step", "memory", "memory.limit_in_bytes", 2**63, "total_rss 400"),
    ],
    ids=["v2", "v1"],
)
def test_the_limit_of_an_ancestor_group(tmp_path, monkeypatch, membership, root, limit, none, stat):
    (step := tmp_path / root / "slurm/job/step").mkdir(parents=True)
    for group, size in ((step, none), (step.parent, 1000), (step.parent.parent, 5000)):
        (group / limit).write_text(f"{size}\n")
        (group / "memory.stat").write_text(stat)
    (tmp_path / "own").write_text(membership)
    monkeypatch.setattr(limits, "_CGROUP", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "own")
    assert memory.available_memory() == 600
