import json
import subprocess
import sys
from importlib.resources import files

from napari_maxtree.kernels import signatures

LISTED = json.loads(files("napari_maxtree.session").joinpath("first_kernels.json").read_bytes())


def test_the_list_is_what_a_first_result_calls():
    listing = subprocess.check_output([sys.executable, "-m", "napari_maxtree.session.warming", "--list"])
    assert json.loads(listing) == LISTED, "run scripts/first-kernels"


def test_each_line_compiles_the_variant_that_it_names():
    for signature in LISTED:
        signatures.compile_signature(*signature)
    assert all(each in signatures.compiled_signatures() for each in LISTED)
