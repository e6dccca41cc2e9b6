"""HDF5 files that are written whole or not at all, and that show any damage. Not collective."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from banachvi.errors import InputError
from banachvi.io.files import write_file
from banachvi.io.hdf5 import h5py
from banachvi.io.text import PathLike, read_bytes

VERSION = 1

type Contents = dict[str, Any]
"""Arrays, which become datasets, and JSON values, which become attributes."""

# HDF5 leaves a block at the start of a file to its user. Ours holds a checksum of the rest, which
# is tested first: on damaged metadata the HDF5 library can crash or loop.
_BLOCK = 512
_MARK = b"banachvi result, SHA-256 "


def write_archive(path: PathLike, contents: Mapping[str, Any]) -> None:
    """Replace `path` in one step, once the new file is safely on the disk."""
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=_BLOCK) as file:
        file.attrs["version"] = VERSION
        for name, value in contents.items():
            if isinstance(value, np.ndarray):
                file[name] = value
            else:
                file.attrs[name] = json.dumps(value)
    data = image.getbuffer()
    data[:_BLOCK] = _first_block(data)
    write_file(path, data)


def read_archive(path: PathLike) -> Contents:
    """The contents of a file, or an `InputError` that names it and says what is wrong."""
    data = read_bytes(path)
    if not data.startswith(_MARK):
        raise InputError(f"{path}: not a checkpoint or a saved result of banachvi, or damaged")
    if data[:_BLOCK] != _first_block(memoryview(data)):
        raise InputError(f"{path}: the file is damaged or cut short (its checksum is wrong)")
    with h5py.File(io.BytesIO(data), "r") as file:
        if (version := file.attrs["version"]) != VERSION:
            raise InputError(f"{path}: its version is {version}, and this release reads {VERSION}")
        contents = {key: json.loads(text) for key, text in file.attrs.items() if key != "version"}

        def read(name: str, node: Any) -> None:
            if isinstance(node, h5py.Dataset):
                contents[name] = node[...]

        file.visititems(read)
    return contents


def section(contents: Contents, name: str) -> Contents:
    """The entries called NAME/KEY, by KEY."""
    prefix = f"{name}/"
    return {key[len(prefix) :]: value for key, value in contents.items() if key.startswith(prefix)}


def within(name: str, contents: Mapping[str, Any]) -> Contents:
    """The inverse of `section`."""
    return {f"{name}/{key}": value for key, value in contents.items()}


def remove_leftovers(path: PathLike) -> None:
    """Delete the unfinished copies of `path` that killed runs have left."""
    target = Path(os.path.realpath(path))
    with contextlib.suppress(OSError):
        for file in target.parent.iterdir():
            if file.name.startswith(f".{target.name}.") and file.suffix == ".partial":
                file.unlink()


def _first_block(data: memoryview) -> bytes:
    digest = hashlib.sha256(data[_BLOCK:]).hexdigest().encode()
    return (_MARK + digest + b"\n").ljust(_BLOCK, b"\0")
