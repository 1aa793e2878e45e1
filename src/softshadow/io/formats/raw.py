"""Camera RAW files, developed as linear light in the camera's own colours."""

from pathlib import Path

import numpy as np

from softshadow.io.formats.stored import Choose, Stored, check_pixels

SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dng", ".erf", ".iiq", ".kdc", ".mrw", ".nef", ".nrw"),
    *(".orf", ".pef", ".raf", ".raw", ".rw2", ".rwl", ".sr2", ".srf", ".srw"),
)
_FULL = 65_535
_WHITE = round(0.98 * _FULL)  # sensors fill up a little under their stated level


def read_raw(path: Path, _: Choose) -> Stored:
    import rawpy

    with path.open("rb") as file, rawpy.RawPy() as raw:
        raw.open_buffer(file)
        check_pixels(raw.sizes.raw_height, raw.sizes.raw_width)
        raw.unpack()
        # The white balance comes later, as a gain, so that every channel clips at one known level.
        balance = np.array(raw.camera_whitebalance[:3], np.float32)
        values = raw.postprocess(
            demosaic_algorithm=rawpy.DemosaicAlgorithm.LINEAR,
            output_color=rawpy.ColorSpace.raw,
            output_bps=16,
            gamma=(1, 1),
            no_auto_bright=True,
            adjust_maximum_thr=0,
            user_wb=[1, 1, 1, 1],
            user_sat=min(raw.camera_white_level_per_channel or [0]) or None,
        )
    gain = balance / balance[1] if balance.min() > 0 and values.shape[-1] == 3 else 1
    return Stored(values, "linear", gain / _FULL, _WHITE)
