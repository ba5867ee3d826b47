import numpy as np
import pytest

from napari_maxtree import Recipe
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings

FULL = FilterSettings(
    TreeSettings(26, True, "bridge", 2),
    (Criterion("elongation", 0.1 + 0.2), Criterion("area", 50, 900)),
    "viterbi",
    5,
    "volume",
    residue=True,
)
# Presets like this are in users' hands: it must always load.
VERSION_1 = """\
# Gefäße
version = 1
connectivity = 26
dark = true
links = "bridge"
radius = 2
rule = "viterbi"
peaks = 5
peaks_by = "volume"
residue = true

[[criteria]]
attribute = "elongation"
threshold = 0.30000000000000004

[[criteria]]
attribute = "area"
threshold = 50
upper = 900
"""


@pytest.mark.parametrize(
    "settings", [FilterSettings(), FULL, FilterSettings(criteria=(Criterion("area", np.int64(3), np.inf),))]
)
def test_what_is_saved_loads(tmp_path, settings):
    Recipe(settings).save(tmp_path / "a.toml")
    assert Recipe.load(tmp_path / "a.toml") == Recipe(settings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_version_1_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(VERSION_1, encoding, newline="\r\n")
    assert Recipe.load(tmp_path / "a.toml") == Recipe(FULL)


def test_the_rule_is_direct_unless_given(tmp_path):
    (tmp_path / "a.toml").write_text("version = 1\npeaks = 2")
    assert Recipe.load(tmp_path / "a.toml") == Recipe(FilterSettings(criteria=(), rule="direct", peaks=2))


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("version = 1", "", "not a preset"),
        ("version = 1", "version = 4", "version 4; upgrade"),
        ("dark =", "drak =", "unknown key 'drak'"),
        ("upper = 900", "upper = 900\nrule = 'min'", "unknown key 'rule'"),
        ("dark = true", "dark = 'no'", "dark must be true or false, not 'no'"),
        ("radius = 2", "radius = 0", "radius must be"),
        ("connectivity = 26", "connectivity = 7", "connectivity must be 4, 8, 6, 18 or 26"),
        ('"bridge"', '"join"', "unknown links 'join'"),
        ("threshold = 50", "", "needs an attribute and a threshold"),
        ("threshold = 50", "threshold = nan", "must be a number"),
        ("threshold = 50", "threshold = 5,0", "not a TOML file: .*line 18"),
        (VERSION_1, "version = 1", "would filter nothing"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(tmp_path, right, wrong, cause):
    (tmp_path / "a.toml").write_text(VERSION_1.replace(right, wrong), "utf-8")
    with pytest.raises(ValueError, match=rf"a\.toml: .*{cause}"):
        Recipe.load(tmp_path / "a.toml")
