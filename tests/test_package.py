import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def test_every_source_folder_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    folders = {
        file.parent.relative_to(ROOT).parts
        for top in ("app", "kernels", "widgets")
        for file in (ROOT / top).rglob("*.py")
    }
    assert set(listed) == {
        ".".join(["napari_maxtree", *(parts[1:] if parts[0] == "app" else parts)]) for parts in folders
    }


def test_public_names_need_neither_qt_nor_dask():
    script = """
import sys, napari_maxtree
from napari_maxtree import *
print(*{"napari", "qtpy", "PyQt5", "dask", "zarr", "matplotlib"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_works_with_no_folder_for_the_compiled_code():
    # Source with no file behind it has nowhere to be cached, like a read-only install with no home folder.
    script = "from napari_maxtree.kernels.jit import kernel\nprint(kernel(lambda a: a + 1)(1))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "2\n"


def test_an_edit_to_a_step_in_another_file_is_compiled_anew(tmp_path):
    package = tmp_path / "napari_maxtree" / "kernels"
    package.mkdir(parents=True)
    for name in "__init__.py", "jit.py", "cache.py", "numba_private.py":
        (package / name).write_bytes((ROOT / "kernels" / name).read_bytes())
    (package.parent / "__init__.py").touch()
    (package / "outer.py").write_text(
        "from .inner import inner\nfrom .jit import kernel\n@kernel\ndef outer():\n    return inner()\n"
    )

    def run(value):
        (package / "inner.py").write_text(f"from .jit import step\n@step\ndef inner():\n    return {value}\n")
        script = "from napari_maxtree.kernels.outer import outer as f; print(f(), len(f.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], text=True, cwd=tmp_path).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_every_dependency_has_a_lower_bound_and_a_locked_version_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    locked = [Requirement(line) for line in lines if not line.startswith("#")]  # an address would not parse
    for extra, texts in (project["optional-dependencies"] | {"": project["dependencies"]}).items():
        for wanted in (each for each in map(Requirement, texts) if each.name != "napari-maxtree"):
            assert ">=" in str(wanted.specifier), wanted
            pins = [each for each in locked if each.name == canonicalize_name(wanted.name)]
            assert pins or extra == "bench", wanted
            assert all(str(pin.specifier).removeprefix("==") in wanted.specifier for pin in pins), wanted
