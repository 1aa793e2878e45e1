"""The job that turns a planned scene into encoded samples."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from softshadow.errors import InputError
from softshadow.factory import blender
from softshadow.factory.emitters import fit_view, make_collage, make_photograph, make_sign, make_sketch
from softshadow.factory.jobs import Context, Outcome
from softshadow.factory.plan import Scene, Shot, stream
from softshadow.factory.sources import Model
from softshadow.geometry.mesh import Mesh
from softshadow.geometry.posing import Pose, draw_pose
from softshadow.io.shards import SDF_CUBE, SDF_FILL_POINTS, SDF_NEAR_POINTS, Sample, encode_sample
from softshadow.runtime import children
from softshadow.runtime.cache import Arrays

# The model has been through every library by now, so this only keeps a run from waiting for ever.
_SCENE_SECONDS = 6 * 3600


def shoot(context: Context, scene: Scene) -> Outcome:
    """Make a scene's samples. The value maps each one's number to its bytes."""
    role = children.BLENDER if context.recipe.engine == "blender" else children.SIMULATOR
    try:
        return children.call(role, context.scratch, _SCENE_SECONDS, _shoot, context, scene)
    except children.Fault as fault:
        raise InputError(f"{scene.model.name}, in scene {scene.number} of {scene.split}: {fault}") from None


def _shoot(context: Context, scene: Scene) -> Outcome:
    outcome, recipe, model = Outcome(), context.recipe, scene.model
    shots = {place: shot for place, shot in enumerate(scene.shots) if shot}
    rngs = {place: stream(recipe.seed, scene.split, "sample", shot.number) for place, shot in shots.items()}
    with outcome.stage("posing"):
        shape, surface = context.shape(model), context.cache.read(model.key, "surface")
        pose = draw_pose(shape, context.rig, stream(recipe.seed, scene.split, "pose", scene.number), recipe.posing)
    with outcome.stage("emitters"):
        # Unwanted places stay, as black: a matrix product rounds differently at another width.
        emitters = np.zeros((len(scene.shots), *context.rig.emitter.pixels, 3), dtype=np.float32)
        origins = {}
        for place, shot in shots.items():
            emitters[place], origins[place] = _emitter(context, shot, rngs[place])
    photos = _photos(context, pose.apply(shape), emitters, outcome)
    with outcome.stage("encoding"):
        outcome.value = {}
        meta = {"shape": model.name, "category": model.category, "pose": pose.to_dict(), "scene": scene.number}
        for place, shot in shots.items():
            # Farthest-point order carries information, which a 1D convolution would learn.
            points = pose.move(rngs[place].permutation(surface["points"]))
            sdf = _distances(surface, pose, rngs[place])
            key = f"{scene.split}_{shot.number:08d}"
            sample = Sample(key, photos[place], emitters[place], points, sdf, meta | {"emitter": origins[place]})
            outcome.value[shot.number] = encode_sample(sample)
    return outcome


def _emitter(context: Context, shot: Shot, rng: Generator) -> tuple[np.ndarray, dict[str, Any]]:
    pixels = context.rig.emitter.pixels
    if isinstance(shot.source, Model) and shot.kind == "sketch":
        sketch = make_sketch(context.cache.read(shot.source.key, "surface")["points"], rng)
        return fit_view(sketch, pixels, rng), {"kind": shot.kind, "shape": shot.source.name}
    if isinstance(shot.source, Model):
        views = context.cache.read(shot.source.key, context.views_part)["views"]
        view = int(rng.integers(len(views)))
        return fit_view(views[view], pixels, rng), {"kind": shot.kind, "shape": shot.source.name, "view": view}
    if isinstance(shot.source, Path):
        return make_photograph(pixels, rng, [shot.source]), {"kind": shot.kind, "file": shot.source.name}
    return (make_collage if shot.kind == "collage" else make_sign)(pixels, rng), {"kind": shot.kind}


def _photos(context: Context, occluder: Mesh, emitters: np.ndarray, outcome: Outcome) -> np.ndarray:
    if context.recipe.engine == "blender":
        with outcome.stage("Cycles"):
            return blender.render_photos(context.rig, occluder, emitters, context.recipe.paths, threads=1)

    import torch  # loaded in the simulator's child alone

    from softshadow.physics.transport import Transport

    with outcome.stage("shadow masks"):
        transport = Transport(context.rig, occluder, context.recipe.samples)
    with outcome.stage("light transport"):
        return transport.forward(torch.from_numpy(emitters)).numpy()


def _distances(surface: Arrays, pose: Pose, rng: Generator) -> np.ndarray:
    """Some of a model's signed distances in the rig's frame, (4096, 4), in random order."""
    near, filling = (
        np.column_stack([pose.move(surface[part][:, :3]), pose.scale * surface[part][:, 3]])
        for part in ("near", "filling")
    )
    in_cube = filling[(np.abs(filling[:, :3] - pose.centre) <= SDF_CUBE * pose.size / 2).all(axis=1)]
    chosen = [
        places[np.resize(rng.permutation(len(places)), count)]
        for places, count in ((near, SDF_NEAR_POINTS), (in_cube, SDF_FILL_POINTS))
    ]
    return rng.permutation(np.concatenate(chosen))
