"""OpenEXR files. Their light is linear and premultiplied, so it is on black as it stands."""

from pathlib import Path
from typing import Any

import numpy as np

from softshadow.errors import InputError
from softshadow.io import colour
from softshadow.io.formats.stored import Choose, Shape, Stored, check_bytes, check_entries, check_pixels


def read_exr(path: Path, choose: Choose) -> Stored:
    """Each layer with R, G and B, or with one channel alone, is an array that can be chosen."""
    import OpenEXR

    layers: dict[str, tuple[int, list[str]]] = {}
    shapes: dict[str, Shape] = {}
    total = 0
    with path.open("rb") as file:
        parts = OpenEXR.File(file, header_only=True).parts
        for index, part in enumerate(parts):
            if part.header.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
                raise InputError("is a deep EXR file, which is not read: flatten it")
            names = [channel.name for channel in part.header["channels"]]
            check_entries(len(names))
            if any(name.rpartition(".")[2] in ("RY", "BY") for name in names):
                raise InputError("is a luminance-chroma EXR file, which is not read: save it as RGB")
            data, display = _window(part, "dataWindow"), _window(part, "displayWindow")
            for low, high in data, display:
                check_pixels(*(high - low).tolist())
            check_bytes(total := total + 4 * int(np.prod(data[1] - data[0])) * len(names))
            for layer, channels in _layers(names).items():
                name = ".".join(filter(None, [part.name() if len(parts) > 1 else "", layer])) or "RGB"
                layers[name], shapes[name] = (index, channels), (*(display[1] - display[0]).tolist(), len(channels))
        index, channels = layers[choose(shapes)]
        file.seek(0)
        parts = OpenEXR.File(file, separate_channels=True).parts
    if index >= len(parts):
        raise InputError("cannot be read: it is damaged or cut short")
    part = parts[index]
    values = _displayed(np.stack([part.channels[name].pixels for name in channels], axis=-1), part)
    matrix = colour.primaries_matrix(stated) if (stated := part.header.get("chromaticities")) and stated[7] else None
    return Stored(values, None if matrix is None else colour.ColourSpace(colour.LINEAR.curve, matrix))


def _layers(names: list[str]) -> dict[str, list[str]]:
    members: dict[str, dict[str, str]] = {}
    for name in names:
        layer, _, channel = name.rpartition(".")
        if channel.upper() != "A":
            members.setdefault(layer, {})[channel.upper()] = name
    return {
        layer: [own[channel] for channel in "RGB"] if len(own) > 1 else list(own.values())
        for layer, own in members.items()
        if len(own) == 1 or own.keys() >= set("RGB")
    }


def _window(part: Any, name: str) -> np.ndarray:
    """(2, 2): the first row and column, and those after the last."""
    return np.array(part.header[name], np.int64)[:, ::-1] + [[0], [1]]


def _displayed(values: np.ndarray, part: Any) -> np.ndarray:
    """The display window: without any overscan, and black where the file holds no data."""
    data, display = _window(part, "dataWindow"), _window(part, "displayWindow")
    if np.array_equal(data, display):
        return values
    frame = np.zeros((*(display[1] - display[0]), values.shape[2]), values.dtype)
    in_frame, in_data = data.clip(*display) - display[0], display.clip(*data) - data[0]
    if (in_frame[1] > in_frame[0]).all():
        frame[tuple(map(slice, *in_frame))] = values[tuple(map(slice, *in_data))]
    return frame
