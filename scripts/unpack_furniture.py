"""Turn Sweet Home 3D's furniture libraries into light, upright meshes for the factory, and list their authors."""

import argparse
import re
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import open3d as o3d

from softshadow.factory.copies import welded
from softshadow.geometry.mesh import Mesh
from softshadow.io.meshes import parse_mesh

MAX_FILE_BYTES = 2_000_000  # larger models are mostly foliage
FACES = 3000  # a shadow shows no more, and its cost grows with them


def catalogue(library: zipfile.ZipFile) -> list[dict[str, str]]:
    """Each model's entries, which the library keeps as `key#number=value`."""
    models: dict[str, dict[str, str]] = defaultdict(dict)
    text = library.read("PluginFurnitureCatalog.properties").decode("latin-1")
    for key, number, value in re.findall(r"(?m)^(\w+)#(\d+)=(.*?)\s*$", text):
        models[number][key] = value
    return list(models.values())


def as_catalogued(mesh: Mesh, entry: dict[str, str]) -> Mesh:
    """Sweet Home 3D turns a model by its `modelRotation`, then stretches it to the catalogue's size, with +Y up."""
    rotation = np.array(entry.get("modelRotation", "1 0 0 0 1 0 0 0 1").split(), dtype=float).reshape(3, 3)
    vertices = mesh.vertices @ rotation.T
    metres = np.array([float(entry[side]) for side in ("width", "height", "depth")]) / 100
    return Mesh((vertices - vertices.min(axis=0)) * metres / np.ptp(vertices, axis=0).clip(1e-9), mesh.faces)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("libraries", type=Path, help="a folder with .sh3f files somewhere under it")
    parser.add_argument("out", type=Path, help="the folder to write")
    arguments = parser.parse_args()
    authors = []
    for path in sorted(arguments.libraries.rglob("*.sh3f")):
        with zipfile.ZipFile(path) as library:
            creators = set()
            for entry in catalogue(library):
                member = library.getinfo(entry["model"].lstrip("/"))
                if member.file_size > MAX_FILE_BYTES:
                    continue
                shape = welded(as_catalogued(parse_mesh(library.read(member), ".obj"), entry))
                mesh = o3d.geometry.TriangleMesh(
                    o3d.utility.Vector3dVector(shape.vertices), o3d.utility.Vector3iVector(shape.faces)
                )
                if len(shape.faces) > FACES:
                    mesh = mesh.simplify_quadric_decimation(FACES)
                folder = arguments.out / entry["category"].lower().replace(" ", "_")
                folder.mkdir(parents=True, exist_ok=True)
                o3d.io.write_triangle_mesh(str(folder / f"{path.stem}_{Path(member.filename).stem}.ply"), mesh)
                creators.add(entry["creator"])
        authors.append(f"{path.stem}: {', '.join(sorted(creators, key=str.lower))}\n")
    (arguments.out / "AUTHORS.txt").write_text("".join(authors), encoding="utf-8")


if __name__ == "__main__":
    main()
