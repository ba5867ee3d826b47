"""Sheets as people save them."""

from pathlib import Path

import openpyxl
import pytest

from napari_maxtree.files.sheets import read_label_names
from napari_maxtree.study.sheet import Entry, named, read_sheet, sheet_of

USUAL = Entry(Path())


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(b"x")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("file,group\nd/ä 1.nii,wild\nd/b.nii,ko, \n", "utf-8"),
        ("sep=;\r\nMy study;\r\n;\r\n File ; group ;;\r\nd\\ä 1.nii; wild;;\r\n;;;\r\nd\\b.nii;ko", "cp1252"),
        (
            '"File name"\t"group"\r"d/ä 1.nii"\t"wild"\r# d/c.nii\r"File name"\t"group"\r"d/b.nii"\t"ko"',
            "utf-16",
        ),
        ('file,group\n"""d/a\u0308 1.nii""",wild\nd/b.nii,ko\n\x1a', "utf-8-sig"),
    ],
)
def test_every_way_of_saving_gives_the_same_scans(text, encoding):
    touch("s/d/ä 1.nii", "s/d/b.nii")
    Path("s/s.csv").write_bytes(text.encode(encoding))
    sheet = read_sheet(Path("s/s.csv"), USUAL)
    assert sheet.columns == ("file", "group")
    found = [(each.file.relative_to(Path.cwd()).as_posix(), each.cells["group"]) for each in sheet.entries]
    assert found == [("s/d/ä 1.nii", "wild"), ("s/d/b.nii", "ko")]


def test_excels_own_file_with_merged_cells():
    touch("a.nii", "b.nii")
    book = openpyxl.Workbook()
    for row in ["file", "group", "animal", "channel"], ["a.nii", "ko", 7, 1.0], ["b.nii", None, 0.5, "GFP"]:
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.create_sheet("notes", 0)
    book.save("s.xlsx")
    entries = read_sheet(Path("s.xlsx"), USUAL).entries
    assert [(each.cells["group"], each.cells["animal"], each.channel) for each in entries] == [
        ("ko", "7", 1),
        ("ko", "0.5", "GFP"),
    ]


@pytest.mark.parametrize(
    ("heading", "cells", "units"),
    [
        ("spacing", "2,0.5,0.5", None),
        ("Voxel size", "2 x 0,5 x 0,5 µm", "µm"),
        ("voxel size (mm)", "(2, 0.5, 5e-1)", "mm"),
        ("voxel_size;unit", "2×.5×.5;microns", "µm"),
        ("spacing_x;spacing_y;Voxel size z [um]", "0,5;0.5;2", "µm"),
    ],
)
def test_a_voxel_size(heading, cells, units):
    touch("a.nii")
    Path("s.csv").write_text(f"file;{heading}\na.nii;{cells}", "utf-8")
    (entry,) = read_sheet(Path("s.csv"), USUAL).entries
    assert (entry.reading["spacing"], entry.reading.get("units")) == ([2, 0.5, 0.5], units)


def test_a_folder_has_groups_stacks_and_headers():
    touch(
        "f/wt/a.nii",
        "f/wt/b.mhd",
        "f/ko/a.nii",
        "f/ko/notes.txt",
        "f/out/x.nii",
        *(f"f/ko/s/{n}.png" for n in range(3)),
    )
    entries = named(sheet_of([Path("f")], USUAL, Path("f/out")).entries, {"wt/b.mhd": "earlier"})
    assert [(each.name, each.cells["group"]) for each in entries] == [
        ("ko_a", "ko"),
        ("s", "ko"),
        ("wt_a", "wt"),
        ("earlier", "wt"),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "acronym,name,id\nCTX,Left cortex,1\nHY,Thalamus,20",
        "1;Left cortex\n20,0;Thalamus",
        "Index\tLabel\n1\tLeft cortex\n20\tThalamus",
        '# ITK-SNAP\n   1  255 0 0  1 1 1  "Left cortex"\n  20  0 9 0  1 1 1  "Thalamus"',
    ],
)
def test_names_of_labels(text):
    Path("n.txt").write_text(text)
    assert read_label_names(Path("n.txt")) == {1: "Left cortex", 20: "Thalamus"}
