"""The benchmark's tracks, and their scenes. A scene depends on its number and its track's rig alone."""

from dataclasses import dataclass, field, replace

import numpy as np

from softshadow.evaluation.benchmark.pictures import KINDS, Pictures
from softshadow.evaluation.benchmark.shapes import Shapes
from softshadow.evaluation.cases import FAULTY, Condition
from softshadow.geometry.mesh import Mesh
from softshadow.geometry.posing import Posing, draw_pose
from softshadow.io.shards import Sample
from softshadow.physics.outline import cast_outline
from softshadow.rig import DEFAULT_RIG, Rig
from softshadow.runtime.threads import single_threaded
from softshadow.simulation import simulate

VERSION = 1
_STREAM = 0xF207
_SOURCES = 3  # along each side of an emitter's pixel
_DEFAULT_POSING = Posing((0.12, 0.25), (0, 360), "shadow")
_NO_DISTANCES = np.zeros((0, 4), dtype=np.float32)


@dataclass(frozen=True)
class Track:
    """Its scenes are numbered from `first`, by `step`, and each has `photos` photos of one occluder."""

    cases: int
    rig: Rig = DEFAULT_RIG
    posing: Posing = _DEFAULT_POSING
    condition: Condition = field(default_factory=Condition)
    photos: int = 1
    first: int = 0
    step: int = 1

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + self.cases * self.step, self.step)


_OTHER_RIGS = {
    # A laptop on a desk.
    "desk": (
        DEFAULT_RIG.replace(
            distance=0.5,
            emitter={"x": (0, 0.3), "z": (0.02, 0.21), "pixels": (24, 38)},
            wall={"x": (0.12, 0.62), "z": (0, 0.45), "pixels": (116, 128)},
            occluder_region={"x": (0.15, 0.35), "y": (0.15, 0.29), "z": (0.07, 0.26)},
        ),
        Posing((0.06, 0.12), (0, 360), "shadow"),
    ),
    # A television across a room.
    "room": (
        DEFAULT_RIG.replace(
            distance=3,
            emitter={"x": (0, 1.2), "z": (0.8, 1.48), "pixels": (24, 42)},
            wall={"x": (0.6, 3), "z": (0.3, 2.5), "pixels": (118, 128)},
            occluder_region={"x": (0.6, 1.65), "y": (0.95, 1.65), "z": (0.75, 1.75)},
        ),
        Posing((0.35, 0.7), (0, 360), "shadow"),
    ),
    # The wall lies to the left.
    "left": (
        DEFAULT_RIG.replace(
            distance=1.3,
            emitter={"x": (0.5, 1), "z": (0.1, 0.44)},
            wall={"x": (-0.45, 0.55), "z": (0, 1)},
            occluder_region={"x": (0.24, 0.67), "y": (0.4, 0.7), "z": (0.15, 0.58)},
        ),
        Posing((0.13, 0.27), (0, 360), "shadow"),
    ),
    # A patch of wall that may miss part of the shadow, and a monitor that dims with angle.
    "patch": (
        DEFAULT_RIG.replace(
            distance=1,
            emitter={"z": (0.1, 0.4), "pixels": (28, 36), "view_exponents": {"horizontal": 2, "vertical": 6}},
            wall={"x": (0.5, 0.95), "z": (0.05, 0.5), "pixels": (120, 120), "vignetting": 0.25},
            occluder_region={"x": (0.38, 0.66), "y": (0.48, 0.74), "z": (0.1, 0.42)},
        ),
        Posing((0.12, 0.22), (0, 360), "region"),
    ),
}
RIG_TRACKS = tuple(_OTHER_RIGS)
TRACKS = {
    "clean": Track(24),
    "faults": Track(12, condition=FAULTY),
    **{name: Track(3, *setting, first=index, step=4) for index, (name, setting) in enumerate(_OTHER_RIGS.items())},
    "several": Track(10, photos=4),
}


def set_scene(track: Track, number: int, shapes: Shapes, pictures: Pictures) -> tuple[Mesh, Sample]:
    """A scene's occluder, and its case but for the photo."""
    shape, rig = shapes(number), track.rig
    pose = draw_pose(shape.mesh, rig, np.random.default_rng([_STREAM, number]), track.posing)
    # The kinds shift from round to round, so that every rig and every family meets several.
    kinds = (number + number // KINDS + np.arange(track.photos)) % KINDS
    emitters = [
        pictures(kind, rig.emitter.pixels, np.random.default_rng([_STREAM, number, 1 + index]))
        for index, kind in enumerate(kinds)
    ]
    occluder, meta = pose.apply(shape.mesh), {"shape": shape.name, "category": shape.category, "pose": pose.to_dict()}
    emitter, points = np.stack(emitters) if track.photos > 1 else emitters[0], pose.move(shape.points).astype("f4")
    key, outline = f"scene_{number:03d}", cast_outline(rig, occluder)
    return occluder, Sample(key, np.zeros(0), emitter, points, _NO_DISTANCES, meta, outline=outline)


@single_threaded()  # sums round differently on other counts of threads
def make_case(track: Track, number: int, shapes: Shapes, pictures: Pictures) -> Sample:
    occluder, case = set_scene(track, number, shapes, pictures)
    emitters = case.emitter if track.photos > 1 else [case.emitter]
    photos = [simulate(occluder, emitter, track.rig, samples=_SOURCES) for emitter in emitters]
    return replace(case, photo=np.stack(photos) if track.photos > 1 else photos[0])
