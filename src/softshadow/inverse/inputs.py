"""Several photos, and the pictures that were shown for them, as `reconstruct` and `calibrate` take them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from softshadow.errors import InputError
from softshadow.io.exposures import MOST_CLIPPED, Exposures, Photo, PhotoReader, listed
from softshadow.io.photos import name_of, read_emitter
from softshadow.rig import Rig

MAX_PHOTOS = 64  # that are fitted together


def several(images: Any) -> list[Any]:
    """The members of a list or of a (count, rows, columns, 3) stack, or else the one image."""
    is_stack = isinstance(images, np.ndarray | Tensor) and images.ndim == 4
    return list(images) if is_stack or isinstance(images, list | tuple) else [images]


def read_photos(read: PhotoReader, pictures: Sequence[Exposures]) -> list[Photo]:
    """Arrays have no names, so among several they are numbered from 1."""
    photos = [read(picture) for picture in pictures]
    for number, photo in enumerate(photos):
        if photo.name == "photo" and len(photos) > 1:
            photos[number] = replace(photo, name=f"photo {number + 1}")
    return photos


def read_pictures(emitters: Any, rig: Rig) -> list[tuple[str, Tensor | None]]:
    """The name of each picture and its light at the rig's pixels, at most 1. A None stands for an unknown one."""
    pictures: list[tuple[str, Tensor | None]] = []
    for picture in [] if emitters is None else several(emitters) if hasattr(emitters, "ndim") else listed(emitters):
        name, light = name_of(picture, "emitter"), None if picture is None else read_emitter(picture, rig)
        if light is not None and not light.any():
            raise InputError(f"{name}: is black")
        pictures.append((name, None if light is None else torch.from_numpy(light / light.max())))
    return pictures


def valid_in(photos: Sequence[Photo]) -> Tensor:
    """The pixels that no photo has clipped."""
    clipped = np.any([photo.clipped for photo in photos], axis=0)
    if clipped.mean() > MOST_CLIPPED:
        raise InputError(f"{clipped.mean():.0%} of the wall is clipped in one photo or another: use less exposure")
    return torch.from_numpy(~clipped)
