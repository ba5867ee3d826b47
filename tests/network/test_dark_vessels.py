"""``network`` and ``mesh`` give for dark vessels what they give for the same vessels turned bright."""

import csv

import numpy as np
import trimesh

import napari_maxtree as mt
from napari_maxtree.__main__ import main


def test_dark_vessels_give_the_same_branches_and_surface(tmp_path, capsys):
    z, y, _ = np.indices((15, 15, 30))
    bright = (250 - 30 * np.hypot(z - 7, y - 7)).clip(0).astype(np.uint8)
    lengths, meshes = [], []
    for name, image, flags in ("bright", bright, ["150"]), ("dark", 255 - bright, ["105", "--dark"]):
        scan, table, mesh = (str(tmp_path / f"{name}.{suffix}") for suffix in ("nrrd", "csv", "ply"))
        mt.write(scan, mt.Volume(image))
        assert not main(["network", scan, table, "--threshold", *flags])
        assert not main(["mesh", scan, mesh, "--threshold", *flags])
        (row,) = csv.DictReader((tmp_path / f"{name}.csv").read_text(encoding="utf-8").splitlines())
        assert ("--dark" in row["recipe"]) == (name == "dark")
        lengths.append((row["length"], row["mean_radius"]))
        meshes.append(trimesh.load_mesh(mesh, process=False).vertices)
    assert lengths[0] == lengths[1]
    np.testing.assert_array_equal(*meshes)
    assert main(["network", scan, str(tmp_path / "none.csv"), "--dark"]) == 1
    assert "--dark needs a --threshold" in capsys.readouterr().err
