import numpy as np

from softshadow.factory.rigs import draw_rig
from softshadow.geometry.posing import Posing
from softshadow.models.canonical import Perspective


def test_drawn_rigs_keep_the_camera_and_vary_in_all_else(small_rig):
    base, rng = small_rig.replace(wall={"vignetting": 0.1}), np.random.default_rng(0)
    rigs, posings = zip(*(draw_rig(base, Posing(), rng) for _ in range(300)), strict=True)
    assert {(rig.wall.pixels, rig.emitter.pixels, rig.wall.vignetting) for rig in rigs} == {((32, 32), (8, 8), 0.1)}
    assert {rig.emitter.falloff for rig in rigs} == {"lambertian", "quartic"}
    assert {posing.placing for posing in posings} == {"shadow", "region"}

    distances, views = np.array([rig.distance for rig in rigs]), [Perspective.of(rig) for rig in rigs]
    assert distances.min() < 0.5 and distances.max() > 3 and 0.1 < np.mean(distances == base.distance) < 0.3
    assert 0.3 < np.mean([view.middle[0] < 0 for view in views]) < 0.5
    assert min(view.span.min() for view in views) > 0.4
