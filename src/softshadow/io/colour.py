"""What a file's values mean as light: tone curves and primaries, from ICC profiles and from coded tags.

Our light is linear, with the primaries and the white of sRGB.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]
Chromaticities = Sequence[float]
"""x and y of red, green, blue and white."""

_D65 = 0.3127, 0.3290
_SRGB_PRIMARIES = 0.64, 0.33, 0.30, 0.60, 0.15, 0.06, *_D65
_ADOBE_PRIMARIES = 0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *_D65
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
_TOLERANCE = 2e-3  # of white: the many profiles of sRGB differ among themselves by less
_HDR_WHITE = 203  # cd/m², by ITU-R BT.2408
_RELATIVE_COLORIMETRIC = 1


def srgb_to_linear(encoded: np.ndarray) -> np.ndarray:
    """Decode sRGB values in 0..1."""
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(linear: np.ndarray) -> np.ndarray:
    """Encode as sRGB values in 0..1, clipping what lies outside."""
    linear = np.clip(linear, 0, 1)
    return np.where(linear <= 0.0031308, linear * 12.92, 1.055 * linear ** (1 / 2.4) - 0.055)


@dataclass(frozen=True, eq=False)
class ColourSpace:
    """A tone `curve` from values in 0..1 to light, then a `matrix` from the file's primaries to ours."""

    curve: Curve
    matrix: np.ndarray | None = None
    is_separable: bool = True  # the curve takes each channel by itself, and all alike
    _tables: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def decode(self, values: np.ndarray) -> np.ndarray:
        """The float32 light of (rows, columns, 1 or 3) values. Those of 8 and 16 bits span their type's range."""
        full = 256**values.itemsize - 1 if values.dtype.kind == "u" and values.itemsize <= 2 else 0
        if full and self.is_separable:
            if full not in self._tables:
                self._tables[full] = self.curve(np.arange(full + 1) / full).astype(np.float32)
            light = self._tables[full][values]
        else:
            light = self.curve(values.astype(np.float32) / np.float32(full or 1))
        return light if self.matrix is None or light.shape[2] == 1 else light @ self.matrix.T.astype(np.float32)


SRGB = ColourSpace(srgb_to_linear)
LINEAR = ColourSpace(lambda encoded: encoded)


def power_law(exponent: float) -> Curve:
    return lambda encoded: encoded**exponent


def primaries_matrix(primaries: Chromaticities) -> np.ndarray | None:
    """From RGB with these primaries to ours, with white kept white (Bradford). None if they are ours."""
    theirs, ours = (_BRADFORD @ _to_xyz(one) for one in (primaries, _SRGB_PRIMARIES))
    return _unless_identity(np.linalg.solve(ours, (ours.sum(axis=1) / theirs.sum(axis=1))[:, None] * theirs))


def _to_xyz(primaries: Chromaticities) -> np.ndarray:
    x, y = np.reshape(primaries, (4, 2)).T
    columns = np.stack([x, y, 1 - x - y])
    return columns[:, :3] * np.linalg.solve(columns[:, :3], columns[:, 3] / y[3])


def _unless_identity(matrix: np.ndarray) -> np.ndarray | None:
    return None if np.abs(matrix - np.eye(3)).max() < _TOLERANCE else matrix


ADOBE_RGB = ColourSpace(power_law(563 / 256), primaries_matrix(_ADOBE_PRIMARIES))


def _bt709_to_linear(encoded: np.ndarray) -> np.ndarray:
    return np.where(encoded < 0.081, encoded / 4.5, ((encoded + 0.099) / 1.099) ** (1 / 0.45))


def _pq_to_linear(encoded: np.ndarray) -> np.ndarray:
    """SMPTE ST 2084."""
    root = encoded ** (32 / 2523)
    return 10_000 / _HDR_WHITE * (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305)


def _hlg_to_linear(encoded: np.ndarray) -> np.ndarray:
    """The scene's light by ITU-R BT.2100, over that of the reference white, a signal of 0.75."""
    upper = (np.exp((encoded - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(encoded <= 0.5, encoded**2 / 3, upper) / 0.26496256


# By their numbers in ITU-T H.273, where 2 is "unspecified".
_CODED_CURVES: dict[int, Curve] = dict.fromkeys((1, 6, 14, 15), _bt709_to_linear) | {
    2: srgb_to_linear,
    4: power_law(2.2),
    5: power_law(2.8),
    8: LINEAR.curve,
    13: srgb_to_linear,
    16: _pq_to_linear,
    18: _hlg_to_linear,
}
_CODED_PRIMARIES: dict[int, Chromaticities] = {
    1: _SRGB_PRIMARIES,
    2: _SRGB_PRIMARIES,
    5: (0.64, 0.33, 0.29, 0.60, 0.15, 0.06, *_D65),
    6: (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *_D65),
    7: (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *_D65),
    9: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, *_D65),
    11: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.314, 0.351),
    12: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *_D65),
}


def from_code_points(primaries: int, transfer: int, is_full_range: bool = True) -> ColourSpace | None:
    """The space that PNG's cICP or HEIF's nclx names, or None if we do not know it."""
    if primaries not in _CODED_PRIMARIES or transfer not in _CODED_CURVES:
        return None
    curve, matrix = _CODED_CURVES[transfer], primaries_matrix(_CODED_PRIMARIES[primaries])
    if is_full_range:
        return ColourSpace(curve, matrix)
    return ColourSpace(lambda encoded: curve(((255 * encoded - 16) / 219).clip(0, 1)), matrix)


def from_profile(profile: bytes) -> ColourSpace | None:
    """The space of a grey or RGB ICC profile, or None if Little CMS cannot use it.

    Most profiles are one curve and a matrix. Those are measured here, since a table is far quicker than Little CMS.
    """
    from imagecodecs import CmsError

    if profile[16:20] not in (b"RGB ", b"GRAY"):
        return None
    convert = partial(_through_profile, profile)
    probes = np.linspace(0, 1, 7, dtype=np.float32)[np.indices((7, 7, 7)).T.reshape(1, -1, 3)]

    def curve(encoded: np.ndarray) -> np.ndarray:
        return convert(encoded.reshape(1, -1, 1))[..., 1].reshape(encoded.shape)

    try:
        matrix = None if profile[16:20] == b"GRAY" else _unless_identity(convert(np.eye(3)[None])[0].T)
        is_srgb_curve = np.abs(curve(probes) - srgb_to_linear(probes)).max() < _TOLERANCE
        space = ColourSpace(srgb_to_linear if is_srgb_curve else curve, matrix)
        if profile[16:20] == b"GRAY" or np.abs(space.decode(probes) - convert(probes)).max() < 2 * _TOLERANCE:
            return space
    except CmsError:
        return None
    return ColourSpace(convert, is_separable=False)


def _through_profile(profile: bytes, encoded: np.ndarray) -> np.ndarray:
    """The light, (rows, columns, 3), of (rows, columns, 1 or 3) values in 0..1."""
    return (_profile_xyz(profile, encoded) @ _from_profile_xyz()).astype(np.float32)


def _profile_xyz(profile: bytes, encoded: np.ndarray) -> np.ndarray:
    from imagecodecs import cms_profile, cms_transform

    is_grey = profile[16:20] == b"GRAY"
    values = encoded[..., 0] if is_grey else np.broadcast_to(encoded, (*encoded.shape[:2], 3))
    return cms_transform(
        np.ascontiguousarray(values, np.float32),
        profile,
        cms_profile("xyz"),
        colorspace="gray" if is_grey else "rgb",
        outcolorspace="xyz",
        outdtype=np.float32,
        intent=_RELATIVE_COLORIMETRIC,
    )


@cache
def _from_profile_xyz() -> np.ndarray:
    from imagecodecs import cms_profile

    return np.linalg.inv(_profile_xyz(cms_profile("srgb"), np.eye(3)[None])[0])
