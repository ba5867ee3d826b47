import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from types import SimpleNamespace

import pytest

from napari_maxtree.kernels import cache, jit, signatures
from napari_maxtree.kernels.tree.passes import inherit_largest
from napari_maxtree.session import first_kernels

LISTED = json.loads(files("napari_maxtree.session").joinpath("first_kernels.json").read_bytes())


def test_the_list_is_what_a_first_result_calls():
    for _ in range(2):  # as scripts/first-kernels does
        listing = subprocess.check_output([sys.executable, "-m", "napari_maxtree.session.warming", "--list"])
    assert json.loads(listing) == LISTED, "run scripts/first-kernels"


def test_each_line_compiles_the_variant_that_it_names():
    for signature in LISTED:
        signatures.compile_signature(*signature)
    assert all(each in signatures.compiled_signatures() for each in LISTED)


def helpers(*statuses):
    return [SimpleNamespace(poll=lambda status=status: status) for status in statuses]


def test_helpers_share_the_list_and_the_viewer_waits_for_them(tmp_path, monkeypatch):
    compiled = []
    monkeypatch.setattr(first_kernels, "compile_signature", lambda *line: compiled.append(list(line)))
    with ThreadPoolExecutor(4) as pool:
        waiting = pool.submit(first_kernels.wait_for, tmp_path, helpers(None, 0), LISTED[-1])
        with pytest.raises(TimeoutError):
            waiting.result(0.2)
        was_announced = jit.is_compiling()
        list(pool.map(first_kernels.compile_unclaimed, [tmp_path] * 3))
    assert was_announced
    assert not jit.is_compiling()
    assert sorted(compiled, key=LISTED.index) == LISTED


@pytest.mark.parametrize(
    ("statuses", "signature"),
    [((None, -9), LISTED[0]), ((0, 0), LISTED[0]), ((None,), ["other", "kernel", []])],
)
def test_no_wait_for_what_no_helper_will_compile(tmp_path, statuses, signature):
    assert first_kernels.wait_for(tmp_path, helpers(*statuses), signature) is None
    assert not jit.is_compiling()


def test_the_cache_asks_for_a_kernel_as_the_list_spells_it(monkeypatch):
    asked, line = (
        [],
        [inherit_largest.__module__, "inherit_largest", ["uint16 1 C", "int8 1 C", "int64", "int64"]],
    )
    monkeypatch.setattr(cache, "waits", [asked.append])
    signatures.compile_signature(*line)
    assert asked == [line]
