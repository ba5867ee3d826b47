import numpy as np
import pytest

from napari_maxtree import Volume
from napari_maxtree.separation.marks import Mark
from napari_maxtree.separation.marks_file import read_marks

SHAPE = (20, 300, 2000)
MARKS = (Mark(((3, 40, 500),), True), Mark(((12, 7, 0),), False))


@pytest.fixture
def read(tmp_path):
    def read(content, shape=SHAPE):
        path = tmp_path / "marks.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_marks(path, Volume(np.broadcast_to(0, shape)))

    return read


@pytest.mark.parametrize(
    "content",
    [
        "3,40,500,keep\n12,7,0,remove",
        "Keep, 3, 40, 500\r\n\r\nREMOVE , 12, 7, 0\r\n",
        "# aorta first\n3  40 500 keep \n  12 7 0 remove\n",
        "z,y,x,kind\n3,40,500,keep\n,,,\nz,y,x,kind\n12,7,0,remove\n",
        'X (px),Y (px),Z (px),note,mark\n500,40,3,"aorta, 2 cm",keep\n0,7,12,,remove\n',
        "# x,y,z,kind\n500,40,3,keep\n0,7,12,remove\n",
        "index,axis-0,axis-1,axis-2,label\n0.0,3.0,39.6,500.49,keep\n1.0,12.0,7.2,-0.3,remove\n",
        ",slice,row,column,keep\n0,3,40,500,True\n1,12,7,0,False\n",
        "z\ty\tx\tremove\r3\t40\t5.0e+02\t0\r12\t7\t0\t1\r",
        "sep=;\nMarks of scan 4;;;\nz;y;x;kind\n3;39,6;500,2;keep\n12;7;0;remove\n",
        "\ufeffz,y,x,kind\n3,40,500,keep\n12,7,0,remove\n",
        "z\ty\tx\tkind\n3\t40\t500\tkeep\n12\t7\t0\tremove\n".encode("utf-16"),
        "z,y,x,kind,note\n3,40,500,keep,Gefäß\n12,7,0,remove,côte\n".encode("cp1252"),
    ],
)
def test_the_same_marks_however_they_are_written(read, content):
    assert read(content) == MARKS


def test_lines_with_one_stroke_name_are_one_mark(read):
    marks = read("y,x,kind,stroke\n1,1,keep,a\n5,5,remove,\n1,2,keep,a\n5,6,remove,\n", (9, 9))
    assert marks == (Mark(((1, 1), (1, 2)), True), Mark(((5, 5),), False), Mark(((5, 6),), False))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no marks"),
        ("z,y,x,kind\n", "holds no marks"),
        (b"PK\x03\x04\x14\x00\x00\x00", "not a text file"),
        ("3,40,500,kepe\n1,1,1,keep", r"line 1: \(3, 40, 500, kepe\) must say either keep or remove"),
        ("3,40,500,1\n", "must say either keep or remove"),
        ("1,1,1,keep\n\n40,500,keep", r"line 3: the image needs 3 indices, not \(40, 500\)"),
        ("3,4o,5oo,keep\n1,1,1,keep", "line 1: '4o' is not a voxel index"),
        ("#DIV/0!,40,500,keep\n1,1,1,keep", "line 1: '#div/0!' is not a voxel index"),
        ("3,40,1e999,keep", "'1e999' is not a voxel index"),
        ("20,40,500,keep", r"line 1: the mark at \(20, 40, 500\) is outside the image"),
        ("-1,40,500,keep", "outside the image"),
        ("i,j,k,kind\n3,40,500,keep", "line 1: the header .* must name each of the image's 3 axes"),
        ("t,z,y,x,kind\n0,3,40,500,keep", "must name each of the image's 3 axes once, and no other"),
        ("z,y,x (µm),kind\n3,40,500,keep", "holds lengths"),
        ("kind,z,y,x\nkeep,3,40,1,500", "more values than the header's 4 columns"),
        ("3;40;1.500;keep", "could be 1.5 or 1500"),
        ("z,y,x,kind,stroke\n1,1,1,keep,a\n1,1,2,remove,a", "line 3: stroke a is both keep and remove"),
        ('z,y,x,kind,note\n1,1,1,keep,"open\n1,1,2,remove,', "unexpected end of data"),
    ],
)
def test_a_faulty_file_is_named_with_its_line_and_cause(read, content, message):
    with pytest.raises(ValueError, match=f"^marks.csv: .*{message}"):
        read(content)
