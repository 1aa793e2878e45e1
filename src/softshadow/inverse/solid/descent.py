"""One stage of the fit: Levenberg-Marquardt on the solid and the wall's mottle, with the pictures projected out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from softshadow.geometry.rays import emitter_sides, slid_points
from softshadow.inverse.solid.level import Level, Scene, mixed
from softshadow.inverse.solid.pictures import PicturePrior, into_frame, lit_share, redrawn
from softshadow.inverse.solid.projection import Projection, Solution, conjugate_gradients, gram_of
from softshadow.inverse.solid.shape import ShapePrior
from softshadow.physics.solid import Solid

_LOW = 3.5  # half cycles: the terms in which stray light shows
_MOTTLE_BAND = 8, 16  # half cycles
_TRUE_MOTTLE = 0.75  # the RMS of its unknowns in that band, when its level is right
_MOTTLE_LIMITS = 5e-4, 0.01
_USUAL_ERROR = 0.04  # of a guess, as a slide: a network that expects less may be too sure
_SHRUNK = 0.05  # the logarithm of a zoom, past which a picture has black round it


class Shadow(NamedTuple):
    """A transport matrix (emitter pixels, wall pixels): plain, whitened, and the Gram matrix of that."""

    matrix: Tensor
    white: Tensor
    gram: Tensor

    @classmethod
    def of(cls, matrix: Tensor, level: Level) -> "Shadow":
        white = level.whiten(matrix)
        return cls(matrix, white, gram_of(white))


class PictureFit:
    """The pictures behind a shadow that is held still. `reweight` brings them nearer to their prior's optimum."""

    projection: Projection
    solution: Solution

    def __init__(self, level: Level, matrix: Tensor) -> None:
        scene, self.level, self.shadow = level.scene, level, Shadow.of(matrix, level)
        self.mottle = torch.zeros_like(matrix[0])
        start, guess = level.levelled(scene.pictures, matrix), level.levelled(scene.guess, matrix)
        unit = 1.5 * guess.square().mean((1, 2, 3)).sqrt().clamp(min=1e-3)[:, None] * level.scales
        unit = unit * (level.tuning.chroma * level.detail).clamp(max=1.5).where(scene.lit[:, None] > 0.5, 1)
        self.guess = guess
        self.prior = PicturePrior(
            mixed(level.mix, start), mixed(level.mix, guess), unit, scene.lit, level.known, level.tuning
        )
        self.reweight(first=True)

    def reweight(self, first: bool = False) -> None:
        if not first:
            self.prior.update(self.solution.pictures, self.projection.covariance())
        level = self.level
        self._gaussian = self.prior.gaussian(level.prior_weight, level.tuning.shrinkage_relief * level.scene.stray)
        self._nuisance = level.nuisance(self.prior.pictures.flatten(2).flatten(0, 1), self.shadow.matrix)
        self._mean = self.mottle.new_zeros(self._nuisance.shape[1])
        if level.slide_deviations.all():
            self._mean -= self._mean.new_tensor(level.scene.slid / level.slide_deviations)
        self.projection, self.solution = self.project(self.shadow, self.mottle)

    def project(self, shadow: Shadow, mottle: Tensor) -> tuple[Projection, Solution]:
        projection = Projection(shadow.white, shadow.gram, self._gaussian, self._nuisance, self._mean)
        return projection, projection.solve(
            self.level.whiten(self.level.photos.flatten(1) - self.level.mottled(mottle))
        )

    @property
    def pictures(self) -> Tensor:
        """In the photos' colours."""
        return mixed(self.level.mix.inverse(), self.solution.pictures.reshape(self.guess.shape))

    def residuals(self, low: bool = False) -> Tensor:
        """Each photo's RMS residual, in standard deviations: in all its cosine terms, or in the lowest."""
        terms = (self.level.frequencies < (_LOW if low else torch.inf)).flatten()
        return self.solution.residual[:, terms].reshape(len(self.guess), -1).square().mean(1).sqrt()


class Descent(PictureFit):
    """Minimise ½‖whiten(photos − mottle − A(solid) · pictures − nuisance)‖² + the priors of all four."""

    def __init__(self, level: Level, solid: Solid, generator: torch.Generator) -> None:
        self.solid, self._rays, self._generator = solid, solid.cast(level.rig), generator
        self._shape, self._damping = ShapePrior(solid.field, level.stage, level.tuning), level.tuning.damping
        self._curvature: Tensor | None = None
        super().__init__(level, level.matrix(self._rays))
        self._sizes = [solid.field.numel(), len(self.mottle)]
        self._unknowns = self.mottle.new_zeros(sum(self._sizes))  # each has a unit Gaussian prior

    def step(self) -> None:
        cost, (direction, expected) = self._cost(self.solution, self.solid, self._unknowns), self._direction()
        change = self._shape.change(direction[: self._sizes[0]])
        share = allowed = min(1.0, self.level.tuning.largest_step / max(float(change.abs().max()), 1e-9))
        for _ in range(3):
            solid, unknowns = (
                Solid(self.solid.field + share * change, self.solid.grid),
                self._unknowns + share * direction,
            )
            rays, mottle = solid.cast(self.level.rig), unknowns[self._sizes[0] :]
            shadow = Shadow.of(self.level.matrix(rays), self.level)
            projection, solution = self.project(shadow, mottle)
            gain = (cost - self._cost(solution, solid, unknowns)) / max(expected * share * (2 - share), 1e-9)
            if gain > 0:
                self.solid, self._rays, self._unknowns, self.mottle = solid, rays, unknowns, mottle
                self.shadow, self.projection, self.solution = shadow, projection, solution
                break
            share *= 0.4
        self._damping *= 3 if share < allowed or gain < 0.25 else 1.5 if allowed < 0.7 else 0.4 if gain > 0.6 else 1

    def scene(self) -> Scene:
        """What is now believed. The slide, which no descent would find along its narrow valley, is carried out here."""
        level, tuning, scene, pictures = self.level, self.level.tuning, self.level.scene, self.pictures
        slide, guess, pixels, error = np.zeros(3), self.guess, level.rig.emitter.pixels, scene.slide_error
        if level.slide_deviations.all():
            slide = self.solution.amounts.cpu().numpy() * level.slide_deviations
            # A picture that fills its frame stays there, unless it is plainly a smaller one that was guessed too large.
            if bool((scene.lit > 0.5).any()):
                is_smaller = slide[2] < -tuning.false_fill
                slide, error = slide * is_smaller, error / [1, 1, tuning.zoom_share**is_smaller]
            most = level.stage.largest_slide * np.array([1, 1, 2])
            furthest = tuning.furthest_slide * error.clip(min=_USUAL_ERROR)
            slide = slide.clip(-most, most).clip(-furthest - scene.slid, furthest - scene.slid)
        elif level.window > 1:
            slide = into_frame(pictures, level.window)
        if slide.any():
            pictures, guess = (redrawn(one, pixels, slide, black=slide[2] < -_SHRUNK) for one in (pictures, guess))
        band = ((_MOTTLE_BAND[0] <= level.frequencies) & (level.frequencies <= _MOTTLE_BAND[1])).flatten()
        found = float(self.mottle[band].square().mean().sqrt().nan_to_num(_TRUE_MOTTLE)) / _TRUE_MOTTLE
        return replace(
            scene,
            solid=Solid(self.solid.field, self.solid.grid.slid(slide * [*emitter_sides(level.rig), 1])),
            pictures=pictures,
            guess=guess,
            cloud=slid_points(level.rig, scene.cloud, slide),
            lit=lit_share(pictures) if level.window == 1 else scene.lit,
            slide_error=error,
            slid=scene.slid + slide * [level.window, level.window, 1],
            mottle=float(np.clip(scene.mottle * max(found, 0.8), *_MOTTLE_LIMITS)),
            window=level.window,
            error_scale=max(1.0, scene.error_scale * level.stage.error_margin * self._beyond_noise()),
            misfit=level.error * float(self.residuals().mean()),
        )

    def _beyond_noise(self) -> float:
        """The residual that noise does not explain, over the model's error."""
        variances = self.level.likelihood.weights.flatten() ** -2
        noise = float((self.level.measurement.noise.square().mean() / variances).mean().clamp(max=0.7))
        return float(((self.solution.residual.square().mean() - noise).relu() / (1 - noise)).sqrt())

    def _cost(self, solution: Solution, solid: Solid, unknowns: Tensor) -> float:
        return solution.cost + float(self._shape.perimeter(solid.field) + unknowns @ unknowns / 2)

    def _direction(self) -> tuple[Tensor, float]:
        """The damped Gauss-Newton step (with Kaufman's Jacobian), and the fall in cost that it promises."""
        level, tuning, shape, cells = self.level, self.level.tuning, self._shape, self._sizes[0]
        pictures, jacobian = self.solution.pictures, self._rays.jacobian(level.light, tuning.least_slope)

        def forward(unknowns: Tensor) -> Tensor:
            shading = pictures @ jacobian.forward(shape.change(unknowns[:cells])).view_as(self.shadow.matrix)
            return level.whiten(shading + level.mottled(unknowns[cells:]))

        def adjoint(residual: Tensor) -> Tensor:
            images = level.likelihood.adjoint(residual)
            field = jacobian.adjoint((pictures.T @ images.flatten(1)).view_as(level.light))
            return torch.cat([shape.adjoint(field), level.mottled_adjoint(images)])

        downhill = adjoint(self.solution.residual) - self._unknowns
        downhill[:cells] -= shape.adjoint(shape.perimeter_gradient(self.solid.field))
        # The curvature's diagonal is estimated from random residuals, and smoothed over terms and over steps.
        for _ in range(3 if self._curvature is None else 1):
            probe = torch.randn(self.solution.residual.shape, generator=self._generator).to(downhill)
            field, mottle = adjoint(self.projection.leftover(probe)).square().split(self._sizes)
            parts = field.view_as(self.solid.field), mottle.view(1, *level.rig.wall.pixels)
            curvature = torch.cat([avg_pool2d(part, 5, 1, 2, count_include_pad=False).flatten() for part in parts])
            self._curvature = curvature if self._curvature is None else self._curvature.lerp(curvature, 0.4)
        assert self._curvature is not None
        diagonal = torch.ones_like(downhill)
        diagonal[:cells] += self._damping
        step = conjugate_gradients(
            lambda unknowns: adjoint(self.projection.leftover(forward(unknowns))) + diagonal * unknowns,
            downhill,
            (1 + self._curvature / diagonal) ** -tuning.preconditioning / diagonal,
            tuning.inner_steps,
        )
        return step, float(step @ downhill + self._damping * step[:cells] @ step[:cells]) / 2
