import numpy as np
import trimesh

from softshadow import Mesh
from softshadow.factory.copies import fingerprint, group_copies, welded
from softshadow.factory.primitives import moved, normalised
from softshadow.factory.shapes import CATEGORIES, make_shape


def test_copies_are_grouped_and_other_shapes_are_not():
    rng = np.random.default_rng(0)
    meshes = []
    for category in CATEGORIES:
        shape = make_shape(category, rng)
        soup = shape.vertices[rng.permutation(shape.faces)].reshape(-1, 3)
        meshes += [
            shape,
            moved(shape, (5, 6, 7), scale=1000, turn=(1, 2, 3)),
            Mesh(soup.round(5), np.arange(len(soup)).reshape(-1, 3)),
            Mesh(shape.vertices, np.concatenate([shape.faces, shape.faces[:, ::-1]])),
            Mesh(*trimesh.remesh.subdivide(shape.vertices, shape.faces)),
        ]
    labels = group_copies(np.array([fingerprint(welded(normalised(mesh))) for mesh in meshes])).reshape(-1, 5)
    assert (labels == labels[:, :1]).all()
    assert len(set(labels[:, 0])) == len(CATEGORIES)
