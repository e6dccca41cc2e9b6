import os
import random
import re
from pathlib import Path

import meshio
import pytest

from banachvi.errors import InputError
from banachvi.io.hdf5 import h5py  # noqa: F401  (meshio imports it)
from banachvi.io.meshes import read_mesh

FILES = Path(__file__).parent / "files"
TRIALS = int(os.environ.get("BANACHVI_FUZZ_TRIALS", "100"))
WORDS = [b"", b"0", b"1", b"2", b"3", b"-1", b"1.5", b"1e300", b"nan", b"9" * 18, b"9" * 30, b"x"]
GMSH = [f"square-{kind}.msh" for kind in ("2.2-text", "2.2-binary", "4.1-text", "4.1-binary")]
CONVERTED = {"a.vtu": {"binary": False}, "b.vtu": {}, "a.xdmf": {"data_format": "XML"}}


@pytest.fixture(params=[*GMSH, "cube-hexahedron-20.msh", "rectangle-appended.vtu", *CONVERTED])
def sample(request, tmp_path):
    name = request.param
    if name not in CONVERTED:
        return (FILES / name).read_bytes()
    meshio.write(tmp_path / name, meshio.read(FILES / GMSH[0]), **CONVERTED[name])
    return (tmp_path / name).read_bytes()


def test_a_truncated_file_is_never_a_smaller_mesh(tmp_path, sample):
    whole = len(sample.rstrip())
    ends = {line.end() for line in re.finditer(b"\n", sample[:whole])}
    for length in ends | set(range(whole - 30, whole)) | set(range(0, whole, 29)):
        (tmp_path / "cut").write_bytes(sample[:length])
        with pytest.raises(InputError):
            read_mesh(tmp_path / "cut")


@pytest.mark.filterwarnings("error")
def test_any_damage_gives_a_mesh_or_a_one_line_refusal(tmp_path, sample):
    rng = random.Random(0)
    for _ in range(TRIALS):
        data = bytearray(sample)
        for _ in range(rng.randint(1, 2)):
            start, end = rng.choice([word.span() for word in re.finditer(rb"[\w.]+", data)])
            if rng.random() < 0.5:
                data[start:end] = rng.choice(WORDS)
            else:
                data[rng.randrange(len(data))] = rng.choice([0, 1, 2, 255, rng.randrange(256)])
        (tmp_path / "damaged").write_bytes(data)
        try:
            assert read_mesh(tmp_path / "damaged").measure() > 0
        except InputError as error:
            assert "\n" not in str(error)
