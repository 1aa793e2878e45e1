"""A few numbers for each frozen case, which tell any change to it from a processor's rounding.

`python -m softshadow.evaluation.benchmark.digest` records them, for a new version.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from softshadow.evaluation.benchmark.pictures import own_picture
from softshadow.evaluation.benchmark.shapes import own_shape
from softshadow.evaluation.benchmark.tracks import TRACKS, VERSION, Track, make_case
from softshadow.io.shards import Sample
from softshadow.runtime.atomic import write_text

PATH = Path(__file__).with_name(f"digest_{VERSION}.json")
TOLERANCE = 1e-3
_POINTS_SHARE = 0.2  # of a cloud's numbers are kept: rounding may swap a point, which moves them more
Digest = dict[str, list[float]]


def scene_digest(case: Sample) -> Digest:
    """Lengths count in the occluder's size."""
    assert case.outline is not None
    pose = case.meta["pose"]
    points = (case.points - pose["centre"]) / pose["size"]
    return {
        "pose": [pose["size"], *pose["centre"], pose["yaw"] / 360],
        "points": (_POINTS_SHARE * np.append(points.mean(axis=0), points.std(axis=0))).tolist(),
        "outline": _projections(case.outline),
        "emitter": _projections(case.emitter),
    }


def case_digest(track: Track, case: Sample) -> Digest:
    added = track.condition.applied(case).photo - case.photo
    level = float(np.log(case.photo.mean()))
    photo = {"photo": [level, *_projections(case.photo / case.photo.mean())]}
    # A sum over all pixels would average the noise away.
    return scene_digest(case) | photo | {"added": (added.ravel()[:3] / case.photo.mean() * 10).tolist()}


def differing(track: str, key: str, digest: Digest) -> list[str]:
    """The parts of a case that are not as they were frozen."""
    frozen = _frozen().get(f"{track}/{key}")
    return [name for name, now in digest.items() if not frozen or not np.allclose(now, frozen[name], 0, TOLERANCE)]


def _projections(image: np.ndarray) -> list[float]:
    """Its mean, and its products with three waves that no flip, shift or swap of channels leaves alone."""
    index = np.arange(image.size)
    waves = np.cos(index * np.array([[0], [7 / image.size], [19 / image.size], [2 * np.pi / 3]]) + 1)
    return (waves @ image.ravel() / image.size).tolist()


@cache
def _frozen() -> dict[str, Digest]:
    return json.loads(PATH.read_bytes())


def record() -> None:
    lines = []
    for name, track in TRACKS.items():
        for case in (make_case(track, number, own_shape, own_picture) for number in track.numbers):
            digest = {part: np.round(values, 5).tolist() for part, values in case_digest(track, case).items()}
            lines.append(f'"{name}/{case.key}": {json.dumps(digest)}')
    write_text(PATH, "{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
