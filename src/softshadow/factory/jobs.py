"""The jobs that workers do, the same in a local thread and on Dask. Whatever may crash runs in a child process."""

import hashlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from softshadow.errors import InputError
from softshadow.factory import blender, bundles
from softshadow.factory.copies import fingerprint, welded
from softshadow.factory.emitters import Picture, read_picture
from softshadow.factory.primitives import normalised
from softshadow.factory.recipe import Recipe
from softshadow.factory.shapes import make_shape
from softshadow.factory.sources import TO_UPRIGHT, Model
from softshadow.geometry.mesh import Mesh
from softshadow.geometry.posing import tightest_pose
from softshadow.rig import Rig
from softshadow.runtime import children
from softshadow.runtime.cache import Cache
from softshadow.runtime.children import Fault

_SHAPE_CODE = ("shapes/*.py", "primitives.py", "strokes.py")
_LEAST_AREA = 1e-9
_EEVEE_PATIENCE = 10  # with no GPU, it takes minutes to compile its shaders


@dataclass(frozen=True)
class Context:
    """What every job of a run is told."""

    rig: Rig
    recipe: Recipe
    cache: Cache
    scratch: Path
    timeout: float

    @property
    def view_size(self) -> int:
        return max(64, 1 << (max(self.rig.emitter.pixels) - 1).bit_length())

    @property
    def views_part(self) -> str:
        return f"views-{self.recipe.view_engine}-{self.view_size}"

    @property
    def picture_side(self) -> int:
        return 3 * self.view_size  # the smallest crop still has about as many pixels as the emitter

    @property
    def picture_part(self) -> str:
        return f"picture-{self.picture_side}"

    def picture(self, picture: Picture) -> np.ndarray:
        return self.cache.read(picture.key, self.picture_part)["picture"]

    def isolated(self, role: children.Role, function: Callable[..., Any], *arguments: Any) -> Any:
        patience = _EEVEE_PATIENCE if role == children.BLENDER and self.recipe.view_engine == "eevee" else 1
        return children.call(role, self.scratch, patience * self.timeout, function, *arguments)

    def shape(self, model: Model) -> Mesh:
        """A surveyed model's geometry: upright, centred, with a longest side of 1."""
        if not model.path:
            return make_shape(model.category, rng_for(model.name))
        entry = self.cache.read(model.key, "mesh")
        return Mesh(entry["vertices"].astype(np.float64), entry["faces"].astype(np.int64))


class Outcome:
    """A job's value, or the reason why its model cannot be used; and the seconds that each stage took."""

    def __init__(self) -> None:
        self.value: Any = None
        self.fault = ""
        self.seconds: Counter[str] = Counter()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        except Fault as fault:
            self.fault = str(fault)
        self.seconds.update({name: time.perf_counter() - start})


def rng_for(text: str) -> np.random.Generator:
    return np.random.default_rng(list(hashlib.sha256(text.encode()).digest()))


def with_procedural_keys(models: list[Model]) -> list[Model]:
    """Key procedural shapes by the code that makes them, so that changing it can never meet a stale cache."""
    files = [path for pattern in _SHAPE_CODE for path in sorted(Path(__file__).parent.glob(pattern))]
    code = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    return [replace(model, key=hashlib.sha256(f"{code} {model.name}".encode()).hexdigest()) for model in models]


def survey(context: Context, model: Model) -> Outcome:
    """Read a model's file into the cache. The value is the model with its key, and its fingerprint."""
    outcome = Outcome()
    with outcome.stage("reading"):
        outcome.value = context.isolated(children.READER, _read_model, context, model)
    return outcome


def _read_model(context: Context, model: Model) -> tuple[Model, np.ndarray]:
    bundle = bundles.gather(model.path, model.member)
    model = replace(model, key=bundles.digest(bundle, model.axes))
    entry = context.cache.find(model.key, "mesh")
    if entry and entry["faces_in_file"] <= context.recipe.max_faces:
        return model, entry["fingerprint"]
    mesh = bundles.read_surface(bundle, context.recipe.max_faces)
    shape = upright_shape(mesh.vertices, mesh.faces, model.axes)
    moments = fingerprint(shape)
    arrays = {"vertices": shape.vertices.astype(np.float32), "faces": shape.faces.astype(np.uint32)}
    context.cache.write(model.key, "mesh", **arrays, fingerprint=moments, faces_in_file=len(mesh.faces))
    return model, moments


def upright_shape(vertices: np.ndarray, faces: np.ndarray, axes: str) -> Mesh:
    """A file's geometry: upright, welded, centred, and with a longest side of 1."""
    shape = welded(normalised(Mesh(vertices @ TO_UPRIGHT[axes].T, faces)))
    if shape.areas.sum() < _LEAST_AREA:
        raise InputError("has zero area")
    return normalised(shape)  # a collapsed face may have been what reached furthest


def cache_picture(context: Context, picture: Picture) -> Outcome:
    """Put a small copy of a picture in the cache, so that no sample has to decode it."""
    outcome = Outcome()
    if not context.cache.find(picture.key, context.picture_part):
        with outcome.stage("reading"):
            context.isolated(children.READER, _cache_picture, context, picture)
    return outcome


def _cache_picture(context: Context, picture: Picture) -> None:
    context.cache.write(picture.key, context.picture_part, picture=read_picture(picture.path, context.picture_side))


def prepare(context: Context, model: Model) -> Outcome:
    """See that a model fits the rig, and that the cache has its points, its distances and, if needed, its views."""
    outcome, shape = Outcome(), context.shape(model)
    try:
        tightest_pose(shape, context.rig, context.recipe.posing)
    except InputError as error:
        outcome.fault = str(error)
    if not outcome.fault and not context.cache.find(model.key, "surface"):
        with outcome.stage("points and distances"):
            context.isolated(children.OPEN3D, _make_surface, context, model)
    if (
        not outcome.fault
        and "view" in context.recipe.emitters
        and not context.cache.find(model.key, context.views_part)
    ):
        with outcome.stage("views"):
            context.isolated(children.BLENDER, _make_views, context, model)
    return outcome


def _make_surface(context: Context, model: Model) -> None:
    from softshadow.factory.surface import sample_surface  # Open3D is loaded in its own child alone

    rng = rng_for(f"surface {model.identity}")
    context.cache.write(model.key, "surface", **sample_surface(context.shape(model), rng))


def _make_views(context: Context, model: Model) -> None:
    rng = rng_for(f"views {model.identity}")
    views = blender.render_views(model, context.shape(model), context.view_size, context.recipe.view_engine, rng)
    context.cache.write(model.key, context.views_part, views=views.astype(np.float16))
