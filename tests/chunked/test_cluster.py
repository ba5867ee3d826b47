"""On real worker processes, on loopback."""

import os
import signal
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import Client
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.chunked.running import Runner, local_cluster
from napari_maxtree.chunked.store import filter_to_zarr
from napari_maxtree.filter.settings import Criterion, FilterSettings

IMAGE = np.random.default_rng(0).integers(0, 300, (6, 500, 600)).astype(np.uint16)
FLAGS = ["--attribute", "non_compactness", "--threshold", "0.7", "--rule", "subtractive"]


@pytest.fixture(scope="module")
def expected():
    return mt.MaxTree(IMAGE).filter("non_compactness", 0.7, "subtractive")


@pytest.fixture
def source(tmp_path):
    return zarr.create_array(tmp_path / "in.zarr", data=IMAGE, chunks=(4, 100, 90))


class TestOnOneCluster:
    @pytest.fixture(scope="class")
    @classmethod
    def client(cls):
        with local_cluster(4 << 30, 2) as cluster, Client(cluster) as client:
            yield client

    def test_everything_listens_on_loopback(self, client):
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [each for process in family for each in process.net_connections("inet")]
        listening = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
        assert len(listening) >= 5
        assert set(listening) == {"127.0.0.1"}

    @pytest.mark.parametrize("moment", [0.2, 0.6])
    def test_losing_a_worker_in_either_pass(self, client, source, expected, tmp_path, moment):
        client.wait_for_workers(2)
        killed = []

        def kill_once(done):
            if done > moment and not killed:
                holdings = client.has_what()
                killed.append(client.run(os.getpid)[max(holdings, key=lambda worker: len(holdings[worker]))])
                os.kill(killed[0], signal.SIGKILL)

        settings = FilterSettings(criteria=(Criterion("non_compactness", 0.7),))
        filter_to_zarr(
            mt.Volume(source),
            tmp_path / "out.zarr",
            mt.Recipe(settings),
            Runner(1, client),
            progress=kill_once,
        )
        assert killed[0] not in client.run(os.getpid).values()
        assert_array_equal(mt.read(tmp_path / "out.zarr").data, expected)

    @pytest.mark.parametrize(
        "prepare",
        [
            lambda array: array,
            lambda array: array.persist(),
            lambda array: array.rechunk((6, 300, 250), method="p2p"),
        ],
        ids=["stored", "persisted", "rechunked"],
    )
    def test_filter_chunked(self, client, source, expected, prepare):
        image = prepare(da.from_zarr(source, chunks=(4, 200, 360)))
        assert_array_equal(mt.filter_chunked(image, "non_compactness", 0.7, "subtractive"), expected)

    def test_command_on_a_scheduler(self, client, source, expected, tmp_path):
        paths = [str(tmp_path / name) for name in ("in.zarr", "out.ome.zarr")]
        assert main(["filter", *paths, *FLAGS, "--scheduler", client.scheduler.address]) == 0
        assert_array_equal(zarr.open_group(paths[1])["0"], expected)

    def test_command_prepares_what_a_task_chose(self, client, tmp_path, capsys):
        volume = mt.Volume(ndimage.gaussian_filter(IMAGE[:, :200, :150].astype(np.float32), 1))
        mt.write(tmp_path / "in.zarr", volume)
        flags = [
            "--task",
            "vessels",
            "--smooth",
            "1",
            "--background",
            "9",
            "--tubeness",
            "0.5",
            "--rule",
            "max",
        ]
        for output, more in ("out.zarr", ["--scheduler", client.scheduler.address]), ("out.npy", []):
            assert main(["filter", str(tmp_path / "in.zarr"), str(tmp_path / output), *flags, *more]) == 0
        assert len(np.unique(np.load(tmp_path / "out.npy"))) > 100
        assert_array_equal(mt.read(tmp_path / "out.zarr").data, np.load(tmp_path / "out.npy"))

    def test_an_input_that_the_workers_cannot_see_is_not_read_as_zeros(
        self, client, source, tmp_path, capsys, monkeypatch
    ):
        run = Runner.run

        def run_unseen(*arguments, **options):
            if (tmp_path / "in.zarr").exists():
                (tmp_path / "in.zarr").rename(tmp_path / "elsewhere")
            return run(*arguments, **options)

        lazy = mt.read(tmp_path / "in.zarr").data
        monkeypatch.setattr(Runner, "run", run_unseen)
        paths = [str(tmp_path / name) for name in ("in.zarr", "out.zarr")]
        assert main(["filter", *paths, *FLAGS, "--scheduler", client.scheduler.address]) == 1
        assert "in.zarr: cannot be seen from" in capsys.readouterr().err
        assert not (tmp_path / "out.zarr").exists()
        with pytest.raises(FileNotFoundError, match="cannot be seen"):
            mt.filter_chunked(lazy, "area", 5).compute()

    def test_damaged_chunk_is_one_line(self, client, source, tmp_path, capsys):
        (tmp_path / "in.zarr" / "c" / "0" / "1" / "1").write_bytes(b"not zstd")
        paths = [str(tmp_path / name) for name in ("in.zarr", "out.zarr")]
        assert main(["filter", *paths, *FLAGS, "--scheduler", client.scheduler.address]) == 1
        assert "in.zarr: a chunk cannot be read" in capsys.readouterr().err
        assert not (tmp_path / "out.zarr").exists()


def test_command_is_interrupted_and_run_again(source, expected, tmp_path):
    command = [
        sys.executable,
        "-m",
        "napari_maxtree",
        "filter",
        "in.zarr",
        "out.zarr",
        *FLAGS,
        "--memory-limit",
        "1GiB",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as first:
        while not (tmp_path / "out.zarr.partial" / "receipts").exists() and first.poll() is None:
            time.sleep(0.01)
        first.terminate()
        messages = first.communicate()[1]
    assert (first.returncode, "Traceback" in messages) == (130, False), messages
    assert not (tmp_path / "out.zarr").exists()

    second = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (second.returncode, "Traceback" in second.stderr) == (0, False), second.stderr
    assert_array_equal(zarr.open_array(tmp_path / "out.zarr"), expected)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["in.zarr", "out.zarr"]
