"""Writing arrays for other programs: MATLAB, and viewers of 8-bit pictures."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from softshadow.io.photos import write_array
from softshadow.runtime.atomic import atomic_path

_JPEG_QUALITY = 95


def write_photo(path: Path, photo: np.ndarray) -> None:
    """Write an array as the suffix says: .npy, .mat, or if it is uint8, .png or .jpg."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        write_array(path, photo)
    elif suffix == ".mat":
        write_mat(path, {"photo": photo})
    else:
        with atomic_path(path) as partial:
            Image.fromarray(photo).save(partial, format="PNG" if suffix == ".png" else "JPEG", quality=_JPEG_QUALITY)


def write_mat(path: Path, variables: dict[str, Any]) -> None:
    """Write a version 5 MAT-file. Dicts become structs, lists of text or dicts cell arrays, and None `[]`."""
    from scipy.io import savemat

    with atomic_path(path) as partial, partial.open("wb") as file:
        savemat(file, _for_matlab(variables), long_field_names=True, do_compression=True)


def _for_matlab(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _for_matlab(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        if not any(isinstance(item, str | dict | None) for item in value):
            return np.array(value, dtype=np.float64)
        cells = np.empty(len(value), dtype=object)
        for index, item in enumerate(value):
            cells[index] = _for_matlab(item)
        return cells
    if value is None:
        return np.zeros((0, 0))
    return float(value) if type(value) is int else value  # MATLAB's integers would round all that they touch
