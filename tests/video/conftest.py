from types import SimpleNamespace

import av
import numpy as np
import pytest

from softshadow.io.colour import linear_to_srgb
from softshadow.physics import Physics


@pytest.fixture(scope="session")
def clip(scene):
    """Twenty frames of a sign that scrolls and dims, and the wall under them, whose brightest light is 0.9."""
    emitters = np.stack([np.roll(scene.emitter, number // 2, axis=1) * (1 - number / 40) for number in range(20)])
    photos = Physics(scene.rig, samples=7)(emitters.astype(np.float32), scene.occluder).numpy()
    return SimpleNamespace(emitters=emitters, photos=photos * 0.9 / photos.max(), exposure=0.9 / photos.max())


@pytest.fixture(scope="session")
def record():
    """Writes linear frames as a camera would: sRGB, with the sensor's noise, enlarged by `zoom`."""

    def write(path, photos, codec="h264", layout="yuv420p", zoom=4, rotation=0, options=None, **tags):
        rng = np.random.default_rng(0)
        with av.open(str(path), "w", options=options or {}) as container:
            stream = container.add_stream(codec, 10, {"crf": "8", "preset": "veryfast"} if codec == "h264" else {})
            stream.height, stream.width, stream.pix_fmt = zoom * photos.shape[1], zoom * photos.shape[2], layout
            for name, value in tags.items():
                setattr(stream.codec_context, name, value)
            if rotation:
                stream.set_display_rotation(rotation)
            for photo in photos.repeat(zoom, axis=1).repeat(zoom, axis=2):
                values = 255 * linear_to_srgb(photo) + rng.normal(0, 0.7, photo.shape) * photo.any()
                frame = av.VideoFrame.from_ndarray(values.round().clip(0, 255).astype(np.uint8), "rgb24")
                colours = {"dst_colorspace": tags.get("colorspace"), "dst_color_range": tags.get("color_range")}
                container.mux(stream.encode(frame.reformat(format=layout, interpolation=0xC2002, **colours)))
            container.mux(stream.encode())
        return path

    return write
