"""Finding models as they are distributed: ShapeNet, ModelNet, folders and zip files of meshes."""

import os
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np

from softshadow.errors import InputError
from softshadow.factory.shapes import numbered_shapes
from softshadow.factory.synsets import SYNSETS
from softshadow.io.meshes import MESH_SUFFIXES
from softshadow.runtime.text import legible

# The rotation that takes a file's coordinates to ours, in which z is up and ShapeNet's models face +y.
TO_UPRIGHT = {
    "z": np.eye(3),
    "y": np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "shapenet_v1": np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]),  # v2's (x, y, z) is v1's (z, y, −x)
}
_SHAPENET = re.compile(r"(?:^|/)(?P<synset>\d{8})/(?P<id>[^/]+)/(?:models/model_normalized|(?P<v1>model))\.obj$")
_MODELNET = re.compile(r"(?P<category>[a-z_]+)_\d{4}\.off")


@dataclass(frozen=True, slots=True)
class Model:
    """One mesh: the file at `path`, its `member` if that is a zip file, or with no path, a procedural shape.

    `name` does not depend on where the data lies. `key`, the digest of the content, is known once it has been read.
    """

    name: str
    category: str
    path: str = ""
    member: str = ""
    axes: str = "z"
    size: int = 0
    key: str = ""

    @property
    def identity(self) -> str:
        """What seeds its points and views. A procedural shape's `key` would not do: any new family changes it."""
        return self.key if self.path else self.name


def find_models(sources: Sequence[str | Path], procedural: int = 0, named: Collection[str] = ()) -> list[Model]:
    """List, by name, the models in some sources, each `PATH`, `PATH:y` or `PATH:z`, and some procedural ones.

    `named` are the categories that the user asked for, which may bring in procedural families outside the default set.
    """
    models = [model for source in dict.fromkeys(map(_parse, sources)) for model in _in_source(*source)]
    models += [
        Model(f"procedural/{family}_{number:06d}", family) for family, number in numbered_shapes(procedural, named)
    ]
    seen: Counter[str] = Counter()
    for index, model in enumerate(models):
        seen[model.name] += 1
        if seen[model.name] > 1:
            models[index] = replace(model, name=f"{model.name} ({seen[model.name]})")
    return sorted(models, key=lambda model: model.name)


def resolve_categories(names: Iterable[str], models: Sequence[Model]) -> set[str]:
    """Check that each name, or ShapeNet synset, is the category of some model."""
    known = {model.category for model in models}
    wanted = {name if name in known else SYNSETS.get(name, name) for name in names}
    if unknown := sorted(wanted - known):
        raise InputError(f"no model has the category {unknown[0]!r}; there are {', '.join(sorted(known)[:80])}")
    return wanted


def _parse(source: str | Path) -> tuple[Path, str]:
    text, up = str(source), ""
    if (axis := re.fullmatch(r"(.+):([+-]?[a-zA-Z])", text)) and not Path(text).exists():
        text, up = axis[1], axis[2].lower().removeprefix("+")
        if up not in ("y", "z"):
            raise InputError(f"{source}: the up axis must be y or z")
    path = Path(text).expanduser()
    if not text or not path.exists():
        raise InputError(f"{text}: no such folder or file")
    return path.resolve(), up


def _in_source(root: Path, up: str) -> list[Model]:
    models: dict[tuple[str, str], Model] = {}
    for path in _walk(root) if root.is_dir() else [root]:
        relative = PurePosixPath(path.relative_to(root if root.is_dir() else root.parent))
        for member, size in _meshes_in(path):
            name = relative.parent / member if member else relative
            model = _identify(path, member, name, up, size)
            # A zip file often lies beside its unpacked copy.
            if (first := models.setdefault((model.name, model.axes), model)).size != size:
                models[f"{path}/{member}", first.axes] = model
    if not models:
        raise InputError(f"{root}: holds no meshes ({', '.join(MESH_SUFFIXES)}, or .zip files of them)")
    return list(models.values())


def _walk(root: Path) -> Iterator[Path]:
    visited = set()
    for folder, children, names in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        children[:] = [] if real in visited else sorted(filter(_is_content, children))
        if real not in visited:
            visited.add(real)
            yield from (Path(folder, name) for name in sorted(filter(_is_content, names)))


def _is_content(name: str) -> bool:
    return not name.startswith(".") and name != "__MACOSX"


def _meshes_in(path: Path) -> list[tuple[str, int]]:
    """The member names and sizes of a file's meshes; a plain mesh has the name ""."""
    if path.suffix.lower() not in (*MESH_SUFFIXES, ".zip"):
        return []
    if path.suffix.lower() == ".zip" and path.is_file():
        try:
            with zipfile.ZipFile(path) as archive:
                members = [(member.filename, member.file_size) for member in archive.infolist()]
        except (OSError, zipfile.BadZipFile):
            pass  # it is listed as one model, which will be skipped with its reason
        else:
            return sorted(
                (name, size)
                for name, size in members
                if name.lower().endswith(MESH_SUFFIXES) and all(map(_is_content, PurePosixPath(name).parts))
            )
    return [("", path.stat().st_size if path.is_file() else 0)]


def _identify(path: Path, member: str, relative: PurePosixPath, up: str, size: int) -> Model:
    whole = PurePosixPath(path.with_suffix("") / member if member else path)
    name, axes = str(relative), up or ("z" if whole.suffix.lower() == ".off" else "y")
    if shapenet := _SHAPENET.search(str(whole)):
        name, category = f"{shapenet['synset']}/{shapenet['id']}", SYNSETS.get(shapenet["synset"], shapenet["synset"])
        axes = "shapenet_v1" if shapenet["v1"] and axes == "y" else axes
    elif modelnet := _MODELNET.fullmatch(whole.name):
        category = modelnet["category"]
    else:
        category = (whole.parent.parent if whole.parent.name in ("train", "val", "test") else whole.parent).name
    return Model(legible(name), legible(category), str(path), member, axes, size)
