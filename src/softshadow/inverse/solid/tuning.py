"""The constants of the solid fit. `benchmarks/tune.py` prints what each is worth on validation scenes.

Photos have a mean square of 1, fields are in logits, and a picture's unit is 1.5 times its RMS.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal


@dataclass(frozen=True)
class Stage:
    """One resolution of the fit."""

    wall_side: int  # pixels
    emitter_side: int  # pixels
    grid_side: int  # cells
    model_error: float  # standard deviation of a low cosine term
    rounds: int  # of reweighting the pictures' prior, each with `steps` of Levenberg-Marquardt
    steps: int = 1
    prior: float = 1.0  # the weight of the pictures' prior: a strong one would mislead a rough solid
    layers: int = 10  # cells
    margin: float = 1.5  # the grid's side over the solid's
    window: float = 1.0  # the side that is solved for over the emitter's, where stray light hides a picture's place
    slide: Literal["none", "on black", "any"] = "on black"  # the pictures that may slide
    largest_slide: float = 0.1  # of the emitter's side, at its end; a zoom's logarithm may be twice that
    lifted: bool = False  # whether it starts from the lifting network's shape
    deepening: float = 3.0  # logits for each cell of distance from the outline, at its start
    outline_change: float = 2.5  # logits: the deviation of a change that all layers share
    depth_change: float = 1.5  # logits: that of each layer's own
    error_margin: float = 1.4  # the next stage's model error falls no further than this times the residual


# Once a shape is lifted, only its rim should move: a change that all layers share would leave grooves.
# By then a slide that is still large comes of a wrong shape, and would run away.
_late = partial(Stage, layers=16, margin=1.3, largest_slide=0.02, error_margin=1.1)
_shaped = partial(_late, deepening=0.0, outline_change=1.5, depth_change=1.8)
_lifted = partial(_shaped, lifted=True, outline_change=2.5, depth_change=3.4)


@dataclass(frozen=True)
class SolidTuning:
    stages: tuple[Stage, ...] = (
        Stage(24, 16, 24, 0.015, 6, window=1.25, slide="any"),
        Stage(32, 20, 32, 0.005, 8, prior=2, window=1.25),
        Stage(32, 20, 32, 0.002, 7, prior=3),
        _lifted(32, 20, 40, 0.0015, 7, prior=2),
        _lifted(32, 20, 40, 0.0015, 7, prior=2),
        _shaped(40, 24, 40, 0.001, 10, prior=2.5),
        _shaped(48, 32, 48, 0.0008, 3, steps=2, prior=6, margin=1.2, slide="none"),
    )
    """The last one's window must be 1."""

    inner_steps: int = 10  # of conjugate gradients, in each step
    damping: float = 30.0  # at a stage's start, in units of the shape's prior
    largest_step: float = 6.0  # logits
    preconditioning: float = 0.7  # the power of the estimated curvature that is divided out
    least_slope: float = 1e-3  # of a ray that counts as grazing, per logit

    perimeter: float = 2.0  # nats for each cell of the outline's length, on a grid of 32
    first_opacity: float = 2.0  # logits
    mirror_too: bool = True  # whether the lifting network also sees the mirror image
    lifted_sharpness: float = 4.0  # logits of the field for each of the lifting network's
    body_level: float = 0.5  # of its logits of being inside, at which the surface lies
    surface_level: float = 0.0  # the logarithm of its surface's density over the typical, that counts as inside too
    hull_bias: float = 0.035  # of its size: a visual hull reaches further behind a shape than before it
    kept_parts: float = 0.85  # the share of what the fit's outline has, and the network's lacks, that is put back
    kept_gaps: float = 0.1  # the same for what the fit's lacks

    edges: float = 30.0  # nats for an edge of one unit across a picture on black
    lit_edges: float = 45.0  # the same in a picture that fills its frame
    lit_power: float = 0.3  # of a stage's `prior`, by which that is scaled
    blackness: float = 0.3  # the weight of the pull toward black, a logarithmic penalty
    positivity: float = 750.0  # the precision that holds a pixel that came out negative
    guess_weight: float = 1.0  # the precision that ties each of 20² pixels to the network's guess
    variance_share: float = 0.3  # of the posterior variance, in the reweighting
    chroma: float = 2.0  # a picture's colour detail, over that which its photo's colours suggest
    shrinkage_relief: float = 0.3  # the share of the prior's pull toward a dimmer picture that is cancelled
    prior_fading: float = 0.7  # the power of the photos' error by which the prior's weight falls
    fading_error: float = 0.002  # the least error from which it falls
    known_error: float = 0.02  # units: how far a known picture may be from what the screen showed

    slide_freedom: float = 1.7  # a slide's deviation, over the error that the network expects of its guess
    zoom_share: float = 0.3  # of that, for the zoom of a picture on black
    furthest_slide: float = 4.0  # from the guess, in the errors that the network expects of it
    repeats: int = 2  # of the first stage, while the slide is still large
    false_fill: float = 0.15  # the logarithm of the zoom by which a picture must want to shrink, to leave a full frame
    stray_thresholds: tuple[float, ...] = (1.8, 2.0)  # deviations in the lowest terms after a stage, that tell of it
    stray_slide: float = 0.1  # deviations that are added to those, for each expected error of the slide so far
    background: tuple[float, ...] = (0.15, 0.025, 0.008)  # deviations of its constant, slopes and curvatures
    stray_error: float = 0.004  # the least model error of a real camera
    vignetting: float = 0.08  # the deviation of what the rig does not name
    shading: float = 0.008  # that of any other slope or curvature of the wall's brightness
    dimming: float = 0.25  # that of a view exponent, as a share of 2 plus itself
    mottle: tuple[float, float] = (0.002, 0.004)  # the wall's, at the start: in a dark room, and in stray light
    relative_error: float = 0.1  # a further model error, as a share of the photos' own cosine terms
    least_gain: float = 40.0  # nats by which the first stage must beat the guess
    poor_shares: tuple[float, float] = (0.08, 0.25)  # of the shadow left over: in a dark room, and in stray light
    unsettled_share: float = 0.19  # of the outline, that may change once it is lifted
    moved_threshold: float = 2.6  # a photo's residual over the others', beyond which its occluder has moved
    agreement: float = 2.45  # deviations in the lowest terms of each photo, within which none has moved after all

    @property
    def coarse_stages(self) -> int:
        """Those after which stray light is looked for."""
        return len(self.stray_thresholds)


QUICK = SolidTuning(
    stages=(
        Stage(24, 16, 24, 0.015, 4, slide="any"),
        Stage(32, 20, 32, 0.004, 3, prior=2),
        _lifted(32, 20, 32, 0.003, 3, prior=3, layers=12, slide="none"),
    ),
    inner_steps=6,
    mirror_too=False,
    repeats=1,
    poor_shares=(0.18, 0.3),
    unsettled_share=0.12,
    stray_thresholds=(1.8, 3.0),
)
