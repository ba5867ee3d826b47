from importlib.metadata import version

import pytest

from napari_maxtree.__main__ import main
from napari_maxtree.cli import COMMANDS


def printed(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(words)
    assert stop.value.code == 0
    return capsys.readouterr().out


def test_version(capsys):
    assert printed(capsys, "--version") == f"napari-maxtree {version('napari-maxtree')}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_is_listed_and_has_help(capsys, command):
    assert f"\n  {command} " in printed(capsys, "--help")
    assert printed(capsys, command, "--help").startswith(f"usage: napari-maxtree {command}")


def test_a_misspelt_command_opens_no_viewer(capsys):
    assert main(["fliter", "a.nii", "b.nii"]) == 1
    assert "fliter: no such file, folder or command" in capsys.readouterr().err
