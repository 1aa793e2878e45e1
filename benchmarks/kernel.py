"""The shadow kernel against Open3D's ray caster: one thread each, 128² × 32² rays, on the ShapeNet sample.

Open3D is timed on `test_occlusions` alone, with its rays and its tree built beforehand. The kernel is timed from the
bare mesh. Each model stands upright at a random yaw, 0.12 to 0.25 m long, where its shadow is in the wall's middle.
"""

import argparse
from functools import partial

import numpy as np
import open3d
from common import cpu_seconds, unpacked
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from softshadow.geometry.mesh import Mesh
from softshadow.io.meshes import read_mesh
from softshadow.physics.visibility import shadow_mask, unpack
from softshadow.rig import DEFAULT_RIG as RIG


def all_rays() -> open3d.core.Tensor:
    (wall_x, wall_z), (source_x, source_z) = RIG.wall_points(), RIG.source_points()
    z1, x1, z0, x0 = np.meshgrid(wall_z, wall_x, source_z, source_x, indexing="ij", sparse=True)
    parts = np.broadcast_arrays(x0, 0.0, z0, x1 - x0, RIG.distance, z1 - z0)
    return open3d.core.Tensor(np.stack(parts, axis=-1, dtype=np.float32))


def posed(mesh: Mesh, rng: np.random.Generator) -> Mesh:
    turn = Rotation.from_euler("xz", [90, rng.uniform(0, 360)], degrees=True)
    wall = np.array([np.mean(RIG.wall.x), RIG.distance, np.mean(RIG.wall.z)])
    centre = RIG.emitter.centre + (wall - RIG.emitter.centre) * RIG.occluder_region.centre[1] / RIG.distance
    return Mesh(turn.apply(mesh.vertices), mesh.faces).placed(centre, rng.uniform(0.12, 0.25))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="take every n-th model only")
    every = parser.parse_args().every
    rays, rng, rows = all_rays(), np.random.default_rng(0), []
    with unpacked("shapenet") as folder:
        for path in tqdm(sorted(folder.rglob("*.obj"))[::every], unit="model", disable=None):
            mesh = posed(read_mesh(path), rng)
            scene = open3d.t.geometry.RaycastingScene(nthreads=1)
            scene.add_triangles(mesh.vertices.astype(np.float32), mesh.faces.astype(np.uint32))
            scene.test_occlusions(rays[:1, :1], nthreads=1)  # builds the tree
            found: list[open3d.core.Tensor] = []
            theirs = cpu_seconds(lambda: found.append(scene.test_occlusions(rays, tfar=1, nthreads=1)))  # noqa: B023
            kernel = partial(shadow_mask, RIG, mesh, *RIG.source_points())
            differing = np.mean(unpack(kernel(), RIG.wall.pixels[1]) != found[0].numpy())
            ours = cpu_seconds(kernel, repeats=3)
            rows.append((len(mesh.faces), 1e3 * ours, 1e3 * theirs, theirs / ours, 1e6 * differing))
    print(f"{len(rows)} models{'least':>26}{'median':>10}{'most':>10}")
    names = "faces", "kernel, ms", "Open3D, ms", "times faster", "rays differing, per 10⁶"
    for name, column in zip(names, np.array(rows).T, strict=True):
        print(f"{name:25}" + "".join(f"{value:10.1f}" for value in np.percentile(column, [0, 50, 100])))


if __name__ == "__main__":
    main()
