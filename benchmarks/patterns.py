"""Which family of known pictures scans an occluder best: python benchmarks/patterns.py [--scenes 6] [--faults]"""

import argparse

import numpy as np
import torch
from scenes import make_scene

from softshadow import make_patterns, metrics, reconstruct
from softshadow.patterns import FAMILIES
from softshadow.physics import Physics
from softshadow.physics.outline import cast_outline
from softshadow.physics.sensor import add_camera_faults, add_noise
from softshadow.report.scores import as_text
from softshadow.runtime.progress import Progress


def scan(family: str, number: int, faults: bool) -> list[float]:
    """The outline's IoU, the F-score and the placed error, from four patterns."""
    scene = make_scene(number)
    patterns = make_patterns(scene.rig, family)
    photos = [
        add_camera_faults(photo, generator) if faults else add_noise(photo, 50, generator.manual_seed(index))
        for index, photo in enumerate(Physics(scene.rig)(patterns, scene.occluder))
        for generator in [torch.Generator().manual_seed(number)]  # one wall in all the photos
    ]
    found = reconstruct(photos, scene.rig, same_occluder=True, emitter=list(patterns))[0].occluder
    outlines = (cast_outline(scene.rig, mesh) for mesh in (found, scene.occluder))
    clouds = [mesh.surface_points(2048) for mesh in (found, scene.occluder)]
    return [
        float(metrics.outline_iou(*outlines)),
        float(metrics.f_score(*clouds)),
        float(metrics.placed_error(*clouds)),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=6)
    parser.add_argument("--faults", action="store_true")
    arguments, table = parser.parse_args(), [["", "outline IoU", "F-score", "placed error, mm"]]
    for name in FAMILIES:
        numbers = Progress(True).over(range(arguments.scenes), name, "scene")
        scores = np.mean([scan(name, number, arguments.faults) for number in numbers], axis=0)
        table.append([name, *(f"{score:.3g}" for score in scores)])
    print(as_text(table))
