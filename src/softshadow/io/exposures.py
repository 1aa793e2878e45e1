"""From what a camera saved to the photo that is fitted: linear light on the rig's wall pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Field, field_validator

from softshadow.checked import CheckedOptions
from softshadow.errors import InputError
from softshadow.io.corners import check_corners, rectified, side_lengths
from softshadow.io.footage import Footage, Frame, is_footage
from softshadow.io.formats import Picture, read_frames
from softshadow.io.formats.stored import Stored
from softshadow.io.photos import linear_light, name_of, resize
from softshadow.rig import Rig

Exposures: TypeAlias = "Picture | Sequence[Picture]"
_Point = tuple[float, float]
MOST_CLIPPED = 0.75  # of the wall's pixels
_STRAY_SHARE = 0.02  # of a wall pixel's area may be unusable, as hot pixels are; the rest then stands for it
_ASPECT_ERROR = 0.02
_STRIP_PIXELS = 2**21  # a large photo is never held whole as floats
_OVERSAMPLING = 4
_VIDEO_OVERSAMPLING = 2
# Sensors of 8 to 16 bits, with their values at the low or the high end of 16.
_FULL_SCALES = {(2**bits - 1) << shift for bits in (8, 10, 12, 14, 15, 16) for shift in (0, 16 - bits)}


class PhotoOptions(CheckedOptions):
    """How `reconstruct` and `calibrate` read a photo. Each is also a flag of those commands."""

    key: str | None = None
    frame: Annotated[int, Field(ge=0)] | None = None
    average: bool = False
    encoding: Literal["srgb", "linear"] | None = None
    gamma: Annotated[float, Field(ge=0.1, le=10)] | None = None
    bottom_row_first: bool = False
    corners: tuple[_Point, _Point, _Point, _Point] | None = None
    dark: Any = Field(default=None, exclude=True)

    @field_validator("corners", mode="before")
    @classmethod
    def _four_points(cls, corners: Any) -> Any:
        if corners is None:
            return None
        try:
            points = np.asarray(corners, dtype=float).reshape(4, 2)
        except (TypeError, ValueError):
            raise ValueError("must be the x and y of four points") from None
        check_corners(points)
        return points.tolist()


@dataclass(frozen=True)
class Photo:
    """`light` is float32 (wall rows, wall columns, 3), and zero at the `clipped` (wall rows, wall columns) pixels.

    Pixels that are not finite, or wholly transparent, count as clipped too.
    """

    light: np.ndarray
    clipped: np.ndarray
    notes: list[str]
    name: str = "photo"
    pixels: tuple[int, int] | None = None  # of the file


@dataclass(frozen=True)
class _Exposure:
    name: str
    kind: str  # exposures can be combined only if this is the same
    light: np.ndarray
    clipped: np.ndarray
    unstated: bool
    pixels: tuple[int, int]


class PhotoReader:
    """Reads photos of one rig's wall. `options` are those of `PhotoOptions`; the dark frame is read once."""

    def __init__(self, rig: Rig, **options: Any) -> None:
        self._wall, self._options = rig.wall, PhotoOptions.checked(**options)
        dark = self._options.dark
        self._dark = None if dark is None else self._mean(listed(dark), "dark", every_frame=True)

    @property
    def settings(self) -> dict[str, Any]:
        """The options that were given, as plain values."""
        dark = {"dark": self._dark.name} if self._dark else {}
        return self._options.model_dump(mode="json", exclude_defaults=True) | dark

    def __call__(self, exposures: "Exposures | Frame | Photo") -> Photo:
        if isinstance(exposures, Photo):
            return exposures
        pictures = listed(exposures)
        if len(pictures) > 1 and not self._options.average:
            raise InputError(f"{len(pictures)} photos were given: if they are exposures of one scene, add --average")
        mean = self._mean(pictures, "photo", every_frame=False)
        light, clipped = mean.light, mean.clipped
        if self._dark:
            _check_alike(self._dark, mean)
            light, clipped = light - self._dark.light, clipped | self._dark.clipped
        if clipped.mean() > MOST_CLIPPED:
            raise InputError(
                f"{mean.name}: {clipped.mean():.0%} of its pixels are clipped or not finite, over the limit of "
                f"{MOST_CLIPPED:.0%}: take it with less exposure"
            )
        light = np.where(clipped[..., None], 0, light).astype(np.float32)
        if light.mean(dtype=np.float64) <= 0:
            raise InputError(f"{mean.name}: is black{', once the dark frame is subtracted' if self._dark else ''}")
        notes = []
        if mean.unstated:
            notes.append("The 16-bit file names no tone curve, so it was read as linear. If not, give --encoding srgb.")
        if clipped.any():
            notes.append(
                f"Left out of the fit, as clipped or not finite: {clipped.sum():,} of {clipped.size:,} pixels."
            )
        return Photo(light, clipped, notes, mean.name, mean.pixels)

    def flat(self, exposures: Exposures) -> tuple[Photo, np.ndarray | None]:
        """The mean of all the frames of a flat, and the dark frame's light, which is left in it."""
        mean, dark = self._mean(listed(exposures), "flat", every_frame=True), self._dark
        if dark and dark.pixels != mean.pixels:
            _check_alike(mean, dark)
        clipped = mean.clipped | (dark.clipped if dark else False)
        if clipped.mean() > MOST_CLIPPED:
            raise InputError(f"{mean.name}: {clipped.mean():.0%} of it is clipped: take it with less exposure")
        light = np.where(clipped[..., None], 0, mean.light).astype(np.float32)
        if light.mean(dtype=np.float64) <= 0:
            raise InputError(f"{mean.name}: is black")
        return Photo(light, clipped, [], mean.name, mean.pixels), dark.light if dark else None

    def _mean(self, pictures: list[Picture], role: str, every_frame: bool) -> _Exposure:
        exposures = (one for picture in pictures for one in self._exposures(picture, role, every_frame))
        if (first := next(exposures, None)) is None:
            raise InputError(f"{role}: the list is empty")
        total, clipped, count = first.light.astype(np.float64), first.clipped, 1
        for other in exposures:
            _check_alike(other, first)
            total, clipped, count = total + other.light, clipped | other.clipped, count + 1
        name = first.name if len(pictures) == 1 else f"{first.name} and {len(pictures) - 1} more"
        return _Exposure(name, first.kind, total / count, clipped, first.unstated, first.pixels)

    def _exposures(self, picture: "Picture | Frame", role: str, every_frame: bool) -> Iterator[_Exposure]:
        if isinstance(picture, str | Path) and is_footage(picture):
            yield from self._of_footage(Footage(picture), role, every_frame)
            return
        options = self._options
        if isinstance(picture, Frame):
            name, (rows, columns) = picture.name, picture.size
            self._check_covers(rows, columns, name)
            stored = picture.stored(self._enough(rows, columns))
            frames, kind = stored.values, "16-bit picture" if picture.is_deep else "8-bit"
        else:
            name = name_of(picture, role)
            stored = read_frames(picture, name, options.key, self._wall.pixels)
            frames = stored.values if every_frame else self._chosen(stored.values, name)
            _, rows, columns, _ = frames.shape
            self._check_covers(rows, columns, name)
            numbers = "floats" if frames.dtype.kind == "f" else f"{8 * frames.itemsize}-bit"
            kind = f"{numbers} picture" if np.any(stored.gain != 1) else numbers
        frames = frames[:, ::-1] if options.bottom_row_first else frames
        if stored.missing_space == "unknown" and not options.encoding:
            raise InputError(
                f"{name}: names a colour space that is not known here: save it as sRGB, or overrule it with --encoding"
            )
        full_scale = options.encoding == "srgb" and frames.dtype.kind == "u" and frames.itemsize <= 2
        if options.encoding == "srgb" and not full_scale and (frames[..., :3] > 1.5).any():
            raise InputError(f"{name}: has values far over 1, so they are not sRGB, as --encoding says")
        for frame in frames:
            if not frame[..., 3:].any():  # some programs leave a fourth channel blank
                frame = frame[..., :3]
            light, clipped = self._on_wall(frame, stored, (frame.shape[1] / columns, len(frame) / rows))
            if clipped.all() and frames.dtype.kind == "f":
                raise InputError(f"{name}: its values are not finite (NaN or infinite)")
            if not (every_frame or clipped.any() or light.any()):
                raise InputError(f"{name}: is black")
            unstated = stored.missing_space == "unstated" and not options.encoding
            yield _Exposure(name, f"{rows} × {columns}, {kind}", light, clipped, unstated, (rows, columns))

    def _of_footage(self, footage: Footage, role: str, every_frame: bool) -> Iterator[_Exposure]:
        index = None if every_frame else self._options.frame
        if index is None and not (every_frame or self._options.average):
            raise InputError(
                f"{footage.name}: is a video or a folder: choose one of its frames with --frame, or take their mean "
                "with --average. `reconstruct_video` recovers a film"
            )
        frame = None
        for frame in footage if index is None else islice(footage, index, index + 1):
            yield from (replace(one, name=footage.name) for one in self._exposures(frame, role, every_frame=True))
        if frame is None:
            raise InputError(f"{footage.name}: ends before --frame {index}")

    def _enough(self, rows: int, columns: int) -> tuple[int, int]:
        """The size to which a video's frame can be averaged down, in its own tone curve, at no loss to the wall."""
        pixels = np.array(self._wall.pixels)
        if self._options.corners is None:
            wanted = _VIDEO_OVERSAMPLING * pixels
        else:
            sides = side_lengths(np.array(self._options.corners)) / pixels[:, None]
            wanted = np.multiply((rows, columns), max(0.99 * _VIDEO_OVERSAMPLING / sides.max(), 1 / sides.min()))
        return min(rows, int(wanted[0])), min(columns, int(wanted[1]))

    def _chosen(self, frames: np.ndarray, name: str) -> np.ndarray:
        index = self._options.frame
        if index is not None and index >= len(frames):
            raise InputError(f"{name}: has no --frame {index}: its last is {len(frames) - 1}")
        if index is None and len(frames) > 1 and not self._options.average:
            raise InputError(
                f"{name}: holds {len(frames)} frames of {frames.shape[1]} × {frames.shape[2]} pixels: choose one with "
                "--frame, or take their mean with --average"
            )
        return frames if index is None else frames[index : index + 1]

    def _check_covers(self, rows: int, columns: int, name: str) -> None:
        wall = self._wall
        pixels = f"the rig's wall.pixels is {wall.pixels[0]} × {wall.pixels[1]}"
        if self._options.corners:
            corners = np.array(self._options.corners)
            if (corners < -1).any() or (corners > (columns + 1, rows + 1)).any():
                raise InputError(
                    f"{name}: --corners lie outside it: x runs from 0 to {columns}, and y from 0 to {rows}"
                )
            down, across = side_lengths(corners).mean(axis=1)
            if down < wall.pixels[0] / 2 or across < wall.pixels[1] / 2:
                raise InputError(
                    f"{name}: --corners enclose only {down:.0f} × {across:.0f} of its pixels, but {pixels}"
                )
        elif rows < wall.pixels[0] or columns < wall.pixels[1]:
            raise InputError(
                f"{name}: has {rows} × {columns} pixels, but {pixels}: give the photo's own rig with --rig"
            )
        else:
            aspects = np.array([wall.pixels[0] / wall.pixels[1], np.ptp(wall.z) / np.ptp(wall.x)])
            if abs(rows / columns / aspects - 1).min() > _ASPECT_ERROR:
                raise InputError(
                    f"{name}: has {rows} × {columns} pixels, another aspect ratio than the wall's ({pixels}): say "
                    f"where the wall is with --corners. For the whole frame: --corners 0 0 {columns} 0 {columns} "
                    f"{rows} 0 {rows}"
                )

    def _on_wall(self, frame: np.ndarray, stored: Stored, zoom: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """Each wall pixel's mean light, and which are clipped. `zoom` is the frame's size over its file's."""
        pixels = self._wall.pixels
        if self._options.corners is None:
            sums = self._averaged(frame, stored, pixels)
        else:
            corners = np.array(self._options.corners) * zoom
            low = np.maximum(np.floor(corners.min(axis=0)) - 1, 0).astype(int)
            high = np.ceil(corners.max(axis=0)).astype(int) + 1
            part, corners = frame[low[1] : high[1], low[0] : high[0]], corners - low
            # Sampling alone would skip most of a large photo's pixels, and keep the noise of the others.
            shrink = min(1.0, _OVERSAMPLING / (side_lengths(corners).min(axis=1) / pixels).min())
            rows, columns = (max(1, round(side * shrink)) for side in part.shape[:2])
            corners = corners * (columns / part.shape[1], rows / part.shape[0])
            down, across = np.ceil(side_lengths(corners).max(axis=1) / pixels).clip(1, 2 * _OVERSAMPLING).astype(int)
            smaller = self._averaged(part, stored, (rows, columns))
            margin = 0.0 if zoom == (1, 1) else 1.5  # averaging a frame down has mixed in what lies beside the wall
            sums = resize(rectified(smaller, corners, (down * pixels[0], across * pixels[1]), margin), pixels)
        lost = sums[..., 3:]
        return sums[..., :3] / np.maximum(1 - lost, _STRAY_SHARE), lost[..., 0] > _STRAY_SHARE

    def _averaged(self, frame: np.ndarray, stored: Stored, pixels: tuple[int, int]) -> np.ndarray:
        """(rows, columns, 4): the mean light with unusable pixels as black, and the share of them."""
        white, step, strips = _white(frame[..., :3], stored), max(1, _STRIP_PIXELS // frame.shape[1]), []
        for start in range(0, len(frame), step):
            strip = frame[start : start + step]
            light = linear_light(strip, stored, self._options.encoding)
            if self._options.gamma:
                light = np.sign(light) * np.abs(light) ** self._options.gamma
            lost = (~np.isfinite(light) if white is None else strip[..., :3] >= white).any(axis=-1, keepdims=True)
            lost |= (strip[..., 3:] == 0).any(axis=-1, keepdims=True)
            both = np.concatenate([np.where(lost, 0, light), lost], axis=-1, dtype=np.float32)
            strips.append(resize(both, (len(strip), pixels[1])))
        return resize(np.concatenate(strips), pixels)


def _white(frame: np.ndarray, stored: Stored) -> int | None:
    """The stored value at which the camera clipped, if it did. Floats have none."""
    if stored.white or frame.dtype.kind == "f":
        return stored.white
    highest = int(frame.max())
    return highest if highest in _FULL_SCALES else None


def listed(exposures: Any) -> list[Picture]:
    is_list = isinstance(exposures, Sequence) and not isinstance(exposures, str | Path)
    return list(exposures) if is_list and not any(isinstance(one, list | tuple) for one in exposures) else [exposures]


def _check_alike(one: _Exposure, other: _Exposure) -> None:
    if one.kind != other.kind:
        raise InputError(f"{one.name}: is {one.kind}, but {other.name} is {other.kind}: they must be saved alike")
