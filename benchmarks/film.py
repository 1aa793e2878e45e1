"""A film's speed, memory and quality, beside the still solver's on the same frames.

A chair stands before a film that pans over photographs and signs. A camera films the wall at 1920 × 1080, in 8-bit
H.264. The speed covers decoding, solving and writing the side-by-side video, after the set-up.
"""

import argparse
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from PIL import Image

import softshadow
from softshadow.factory.emitters import make_photograph, make_sign
from softshadow.factory.shapes import make_shape
from softshadow.geometry.posing import draw_pose
from softshadow.inverse.video import Film, FilmFrame
from softshadow.io.colour import linear_to_srgb
from softshadow.io.video import writing_video
from softshadow.metrics import aligned_psnr, emitter_psnr
from softshadow.physics import Physics

SHOT = 20  # frames
SIDE, LEFT, TOP = 1024, 400, 28  # pixels: where the wall is in the frame
CORNERS = [(LEFT, TOP), (LEFT + SIDE, TOP), (LEFT + SIDE, TOP + SIDE), (LEFT, TOP + SIDE)]


def record(path: Path, photos: np.ndarray, rng: np.random.Generator) -> None:
    """With noise of one level in 255 at each of the camera's pixels."""
    frame, noise = np.zeros((1080, 1920, 3), dtype=np.uint8), rng.normal(0.5, 1, (2 * SIDE, SIDE)).astype(np.float32)
    with writing_video(path, Fraction(25), frame.shape[:2], preset="veryfast") as add:
        for photo in (255 * linear_to_srgb(0.9 * photos / photos.max())).astype(np.float32):
            for channel, start in enumerate(rng.integers(SIDE, size=3)):
                large = np.asarray(Image.fromarray(photo[..., channel]).resize((SIDE, SIDE), Image.Resampling.BICUBIC))
                frame[TOP : TOP + SIDE, LEFT : LEFT + SIDE, channel] = (large + noise[start:][:SIDE]).clip(0, 255)
            add(frame)


class Watched:
    """A film that plays so many times, and notes at each frame the processor time, the clock and the memory."""

    def __init__(self, film: Film, loops: int) -> None:
        self.film, self.loops, self.notes = film, loops, list[tuple[float, float, int]]()

    def __getattr__(self, name: str) -> object:
        return getattr(self.film, name)

    def __len__(self) -> int:
        return self.loops * len(self.film)

    def __iter__(self) -> Iterator[FilmFrame]:
        self._note()
        for _ in range(self.loops):
            for frame in self.film:
                yield frame
                self._note()

    def _note(self) -> None:
        self.notes.append((time.process_time(), time.perf_counter(), psutil.Process().memory_info().rss))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=6, help=f"of {SHOT} frames each")
    parser.add_argument("--loops", type=int, default=4, help="times that the film is played, to show any growth")
    parser.add_argument("--blind", action="store_true", help="find the occluder too, here and in each still")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the video and the result")
    arguments, rig, rng = parser.parse_args(), softshadow.load_rig(), np.random.default_rng(0)
    shape = make_shape("chair", rng)
    chair = draw_pose(shape, rig, rng).apply(shape)
    shots = [(make_sign if shot % 2 else make_photograph)((32, 32 + SHOT), rng) for shot in range(arguments.shots)]
    truth = np.stack([shot[:, left : left + 32] for shot in shots for left in range(SHOT)])
    options = {"corners": CORNERS} | ({} if arguments.blind else {"occluder": chair})

    with TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        video = folder / f"wall-{len(truth)}.mp4"
        if not video.exists():
            record(video, Physics(rig, samples=5)(truth, chair).numpy(), rng)
        start = time.process_time()
        film = Watched(softshadow.reconstruct_video(video, rig, **options), arguments.loops)
        softshadow.save_film(film, folder / "out")
        done, numbers = time.process_time(), list(range(SHOT // 2, len(truth), SHOT))
        stills = np.stack([softshadow.reconstruct(video, rig, frame=number, **options).emitter for number in numbers])
        each, found = (time.process_time() - done) / len(numbers), np.load(folder / "out/film.npy")[numbers]

    work, clock, memory = np.transpose(film.notes)
    rate, first = len(film) / np.ptp(work), memory[: len(truth)].max()
    print(f"Set-up and reports: {done - start - np.ptp(work):.1f} core-seconds.")
    print(f"{len(film) / np.ptp(clock):.1f} frames a second by the clock, and {rate:.1f} a core-second,")
    print(f"which is {rate * each:.0f} times as many as stills.")
    print(f"Most memory: {first / 1e6:.0f} MB in {len(truth)} frames, and {memory.max() / 1e6:.0f} in {len(film)}.")
    for name, score in ("PSNR", emitter_psnr), ("Aligned PSNR", aligned_psnr):
        ours, theirs = (score(emitters, truth[numbers]).numpy() for emitters in (found, stills))
        print(f"{name}: film {ours.mean():.1f} dB {ours.round(1)}, stills {theirs.mean():.1f} dB {theirs.round(1)}")


if __name__ == "__main__":
    main()
