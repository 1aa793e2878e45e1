"""The job that turns a planned scene into encoded samples."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.random import Generator

from softshadow.errors import InputError
from softshadow.factory import blender
from softshadow.factory.emitters import (
    Picture,
    crop_photograph,
    fit_clipart,
    fit_view,
    make_collage,
    make_sign,
    make_sketch,
)
from softshadow.factory.jobs import Context, Outcome
from softshadow.factory.plan import SampleSpec, Scene, stream
from softshadow.factory.rigs import draw_rig
from softshadow.factory.sources import Model
from softshadow.geometry.mesh import Mesh
from softshadow.geometry.posing import Pose, draw_pose
from softshadow.io.shards import SDF_CUBE, SDF_FILL_POINTS, SDF_NEAR_POINTS, Sample, encode_sample
from softshadow.rig import Rig
from softshadow.runtime import children
from softshadow.runtime.cache import Arrays

# The model has been through every library by now, so this only keeps a run from waiting for ever.
_SCENE_SECONDS = 6 * 3600
_RIG_DRAWS = 10


def render_scene(context: Context, scene: Scene) -> Outcome:
    """Make a scene's samples. The value maps each one's number to its bytes."""
    role = children.BLENDER if context.recipe.engine == "blender" else children.SIMULATOR
    try:
        return children.call(role, context.scratch, _SCENE_SECONDS, _render_scene, context, scene)
    except children.Fault as fault:
        raise InputError(f"{scene.model.name}, in scene {scene.number} of {scene.split}: {fault}") from None


def _render_scene(context: Context, scene: Scene) -> Outcome:
    outcome, recipe, model = Outcome(), context.recipe, scene.model
    specs = {place: spec for place, spec in enumerate(scene.specs) if spec}
    rngs = {place: stream(recipe.seed, scene.split, "sample", spec.number) for place, spec in specs.items()}
    with outcome.stage("posing"):
        shape, surface = context.shape(model), context.cache.read(model.key, "surface")
        rig, pose = _rig_and_pose(context, scene, shape)
        occluder = pose.apply(shape)
    with outcome.stage("emitters"):
        # Unwanted places stay, as black: a matrix product rounds differently at another width.
        emitters = np.zeros((len(scene.specs), *context.rig.emitter.pixels, 3), dtype=np.float32)
        origins = {}
        for place, spec in specs.items():
            emitters[place], origins[place] = _emitter(context, spec, rngs[place])
    photos = _photos(context, rig, occluder, emitters, outcome)
    with outcome.stage("shadow masks"):
        from softshadow.physics.outline import cast_outline  # numba is loaded in this child alone

        outline = cast_outline(rig, occluder)
    with outcome.stage("encoding"):
        outcome.value = {}
        meta = {"shape": model.name, "category": model.category, "pose": pose.to_dict(), "scene": scene.number}
        meta |= {} if rig is context.rig else {"rig": rig.to_dict()}
        cloud, places = pose.move(surface["points"]), _posed_distances(surface, pose)
        for place, spec in specs.items():
            # Farthest-point order carries information, which a 1D convolution would learn.
            points, sdf = rngs[place].permutation(cloud), _some_distances(places, rngs[place])
            key, described = f"{scene.split}_{spec.number:08d}", meta | {"emitter": origins[place]}
            sample = Sample(key, photos[place], emitters[place], points, sdf, described, outline)
            outcome.value[spec.number] = encode_sample(sample)
    return outcome


def _rig_and_pose(context: Context, scene: Scene, shape: Mesh) -> tuple[Rig, Pose]:
    recipe = context.recipe
    rigs, poses = (stream(recipe.seed, scene.split, purpose, scene.number) for purpose in ("rig", "pose"))
    if rigs.random() < recipe.drawn_rigs:
        for _ in range(_RIG_DRAWS):
            rig, posing = draw_rig(context.rig, recipe.posing, rigs)
            with suppress(InputError):  # the shape does not fit this rig
                return rig, draw_pose(shape, rig, poses, posing)
    return context.rig, draw_pose(shape, context.rig, poses, recipe.posing)


def _emitter(context: Context, spec: SampleSpec, rng: Generator) -> tuple[np.ndarray, dict[str, Any]]:
    pixels = context.rig.emitter.pixels
    if isinstance(spec.source, Model) and spec.kind == "sketch":
        sketch = make_sketch(context.cache.read(spec.source.key, "surface")["points"], rng)
        return fit_view(sketch, pixels, rng), {"kind": spec.kind, "shape": spec.source.name}
    if isinstance(spec.source, Model):
        views = context.cache.read(spec.source.key, context.views_part)["views"]
        view = int(rng.integers(len(views)))
        return fit_view(views[view], pixels, rng), {"kind": spec.kind, "shape": spec.source.name, "view": view}
    if isinstance(spec.source, Picture):
        show = fit_clipart if spec.kind == "clipart" else crop_photograph
        return show(context.picture(spec.source), pixels, rng), {"kind": spec.kind, "file": spec.source.name}
    return (make_collage if spec.kind == "collage" else make_sign)(pixels, rng), {"kind": spec.kind}


def _photos(context: Context, rig: Rig, occluder: Mesh, emitters: np.ndarray, outcome: Outcome) -> np.ndarray:
    if context.recipe.engine == "blender":
        with outcome.stage("Cycles"):
            return blender.render_photos(rig, occluder, emitters, context.recipe.paths, threads=1)

    from softshadow.physics.operator import Physics  # torch is loaded in the simulator's child alone

    with outcome.stage("light transport"):
        return Physics(rig, context.recipe.samples)(emitters, occluder).numpy()


def _posed_distances(surface: Arrays, pose: Pose) -> tuple[np.ndarray, np.ndarray]:
    """A model's places and signed distances (n, 4) in the rig's frame: those near it, and those that fill its cube."""
    near, filling = (
        np.column_stack([pose.move(surface[part][:, :3]), pose.scale * surface[part][:, 3]]).astype(np.float32)
        for part in ("near", "filling")
    )
    return near, filling[(np.abs(filling[:, :3] - pose.centre) <= SDF_CUBE * pose.size / 2).all(axis=1)]


def _some_distances(parts: tuple[np.ndarray, np.ndarray], rng: Generator) -> np.ndarray:
    """A sample's own choice of them, (4096, 4), in random order."""
    chosen = [
        places.take(np.resize(rng.permutation(len(places)), count), axis=0)
        for places, count in zip(parts, (SDF_NEAR_POINTS, SDF_FILL_POINTS), strict=True)
    ]
    return np.concatenate(chosen).take(rng.permutation(SDF_NEAR_POINTS + SDF_FILL_POINTS), axis=0)
