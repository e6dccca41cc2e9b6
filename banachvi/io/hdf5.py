"""h5py, loaded so that it works beside DOLFINx. Import it from here, and only when needed."""

import os
import sys

import numpy  # noqa: F401  (loaded first, so that the flags below reach h5py alone)

# The DOLFINx wheel makes the symbols of its own HDF5 global. A plain `import h5py` after it would
# bind to that library, of another version, and fail with "Not a datatype".
_flags = sys.getdlopenflags()
sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import h5py
finally:
    sys.setdlopenflags(_flags)

__all__ = ["h5py"]
