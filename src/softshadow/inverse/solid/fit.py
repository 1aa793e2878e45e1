"""The solid fit from coarse to fine, and the choices that the photos make on the way."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from softshadow.geometry.mesh import Mesh
from softshadow.inverse.diagnostics import check_settled
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.solid.balance import balanced
from softshadow.inverse.solid.descent import Descent, PictureFit
from softshadow.inverse.solid.level import Level, Scene, around_shadow
from softshadow.inverse.solid.lift import lifted
from softshadow.inverse.solid.pictures import as_seen, lit_share, redrawn
from softshadow.inverse.solid.shape import from_cloud, regridded, surface
from softshadow.inverse.solid.tuning import SolidTuning
from softshadow.models.lifting import Lifting
from softshadow.physics.solid import Solid

_SUSPECT = 1.25  # a photo's residual over the median, beyond which a fit without it is tried
_MOVED_ERROR = 20.0  # the model's error for a photo of another occluder, over the usual


@dataclass(frozen=True)
class Start:
    """A guess: a cloud (points, 3), pictures (photos, 3, rows, columns), and the error to expect of it as a slide."""

    cloud: np.ndarray
    pictures: Tensor
    slide_error: np.ndarray


@dataclass(frozen=True)
class SolidFit:
    """The `estimate` holds the `mesh`. `stray` says whether stray light was allowed for."""

    mesh: Mesh
    estimate: Estimate
    stray: bool


class Fitter:
    """`advance` is called after each step."""

    def __init__(
        self, tuning: SolidTuning, lifting: Lifting | None, seed: int, advance: Callable[[], object] = lambda: None
    ) -> None:
        self.tuning, self._lifting, self._seed, self._advance = tuning, lifting, seed, advance

    @torch.no_grad()
    def __call__(self, whole: Measurement, start: Start) -> SolidFit | None:
        """The fit, or None if the photos are explained hardly better than by the guess."""
        first = self.begin(whole, start)
        measurement, kept = around_shadow(whole, first.solid), list(range(len(whole)))
        if (descent := self.coarse(measurement, first)) is None:
            return None
        least = 1 + len(whole) // 2 * (len(whole) > 2)  # most photos must agree; of two, the first is believed
        while len(kept) > least and (fewer := self._without_moved(measurement, first, kept, descent)):
            kept, descent = fewer
        scene, unlifted = descent.scene(), list[Solid]()
        for number in range(self.tuning.coarse_stages, len(self.tuning.stages)):
            unlifted += [scene.solid] * self.tuning.stages[number].lifted
            scene = self.stage(measurement.selected(*kept), scene, number)[0].scene()
        emitters = scene.pictures.new_zeros(len(whole), *scene.pictures.shape[1:])
        emitters[kept], left_out = scene.pictures, sorted({*range(len(whole))} - {*kept})
        if left_out:
            moved = replace(_of_photos(first, left_out), stray=True, error_scale=_MOVED_ERROR)
            emitters[left_out] = self._held(measurement.selected(*left_out), moved, scene.solid, -1).pictures
        mesh, pictures = surface(scene.solid), redrawn(emitters, whole.rig.emitter.pixels)
        for index, shown in enumerate(whole.emitters):
            if shown is not None:
                pictures[index] = as_seen(shown.movedim(-1, 0), pictures[index])
        emitters, backgrounds = balanced(whole, mesh, pictures, scene.stray, self.tuning)
        warnings = check_settled(whole.rig, surface(unlifted[0]), mesh, self.tuning.unsettled_share) if unlifted else []
        share = self.tuning.poor_shares[scene.stray]
        estimate = Estimate(mesh, emitters, backgrounds, warnings=warnings, left_out=left_out, poor_share=share)
        return SolidFit(mesh, estimate, scene.stray)

    @torch.no_grad()
    def misfit(self, measurement: Measurement, start: Start) -> float:
        """The share of the photos that a guessed cloud leaves over, under the pictures that suit it best."""
        scene = self.begin(measurement, start)
        fit = self._held(measurement, scene, scene.solid, 0)
        small, fits = fit.level.measurement, fit.pictures.flatten(2) @ fit.shadow.matrix
        return small.rms(small.photos - fits.mT.reshape(small.photos.shape))

    def begin(self, measurement: Measurement, start: Start) -> Scene:
        solid, pictures = from_cloud(measurement.rig, start.cloud, measurement.photos), start.pictures
        slides = start.slide_error, np.zeros(3)
        return Scene(solid, pictures, pictures, start.cloud, lit_share(pictures), *slides, False, self.tuning.mottle[0])

    def stage(self, measurement: Measurement, scene: Scene, number: int) -> tuple[Descent, float]:
        """The descent at its end, and the nats by which it has lowered the residual."""
        stage, tuning = self.tuning.stages[number], self.tuning
        if stage.lifted and self._lifting:
            solid = lifted(scene, stage, self._lifting, tuning)
        else:
            solid = regridded(scene.solid, stage, tuning, first=number == 0)
        descent = Descent(Level(measurement, stage, scene, tuning), solid, torch.Generator().manual_seed(self._seed))
        before = descent.solution.residual.square().sum()
        for _ in range(stage.rounds):
            descent.reweight()
            for _ in range(stage.steps):
                descent.step()
                self._advance()
        return descent, float(before - descent.solution.residual.square().sum()) / 2

    def coarse(self, measurement: Measurement, first: Scene, dark_only: bool = False) -> Descent | None:
        """The first stages, in a dark room; and again with stray light, if the lowest terms are not explained.

        Each further photo leaves the solid less freedom to explain them.
        """
        tuning, scene, gained = self.tuning, first, 0.0
        for number, threshold in enumerate(tuning.stray_thresholds):
            for _ in range(1 + tuning.repeats * (number == 0)):
                descent, gain = self.stage(measurement, scene, number)
                before, scene, gained = scene, descent.scene(), gained + gain
                if np.abs(scene.slid - before.slid).max() < tuning.stages[number].largest_slide * 0.7:
                    break
            slid = np.abs(scene.slid / first.slide_error.clip(min=1e-3)).max()  # a sloping background passes for that
            low = descent.residuals(low=True).median() / len(measurement) ** 0.25
            if not first.stray and low + tuning.stray_slide * slid > threshold:
                stray = replace(first, stray=True, mottle=tuning.mottle[1])
                return None if dark_only else self.coarse(measurement, stray)
        return descent if gained > tuning.least_gain else None

    def _without_moved(
        self, measurement: Measurement, first: Scene, kept: list[int], descent: Descent
    ) -> tuple[list[int], Descent] | None:
        """The other photos and their coarse fit, if one photo does not show their occluder.

        An occluder that has changed leaves a residual. One that has only moved passes for a shifted picture in stray
        light, so there the lowest terms are judged, as a dark room leaves them.
        """
        threshold, residuals, suspects = self.tuning.moved_threshold, descent.residuals(), []
        if residuals.max() > _SUSPECT * residuals.median().clamp(min=0.9):
            suspects.append((residuals, False))
        if descent.level.scene.stray:
            dark = self.stage(measurement.selected(*kept), _of_photos(first, kept), 0)[0]
            suspects.append((dark.residuals(low=True), True))
        elif descent.residuals(low=True).max() > self.tuning.stray_thresholds[-1]:
            suspects.append((descent.residuals(low=True), True))
        tried: dict[int, Descent | None] = {}
        for scores, low in suspects:
            worst = kept[int(scores.argmax())] if len(kept) > 2 else kept[-1]
            others = [index for index in kept if index != worst]
            if worst not in tried:
                tried[worst] = self.coarse(measurement.selected(*others), _of_photos(first, others), dark_only=low)
            if (without := tried[worst]) and not (low and without.level.scene.stray):
                scene, alone = without.scene(), _of_photos(first, [worst])
                alone = replace(alone, stray=scene.stray, error_scale=scene.error_scale, slide_error=np.zeros(3))
                own = self._held(
                    measurement.selected(worst), alone, scene.solid, self.tuning.coarse_stages - 1
                ).residuals(low)
                usual = without.residuals(low).mean() if low else without.residuals().max()
                is_odd = own > threshold * usual.clamp(min=0.7)
                if is_odd and not (low and self._agree(measurement.selected(*kept), _of_photos(first, kept))):
                    return others, without
        return None

    def _agree(self, measurement: Measurement, scene: Scene) -> bool:
        """Whether a longer fit in a dark room explains all the photos. A rough solid fails any that it has not seen."""
        for number, stage in enumerate(self.tuning.stages):
            descent = self.stage(measurement, scene, number)[0]
            scene = descent.scene()
            if stage.lifted:
                break
        return bool(descent.residuals(low=True).max() < self.tuning.agreement)

    def _held(self, measurement: Measurement, scene: Scene, solid: Solid, number: int) -> PictureFit:
        """The pictures behind a solid that is not changed."""
        level = Level(measurement, replace(self.tuning.stages[number], window=1.0), scene, self.tuning)
        fit = PictureFit(level, level.matrix(solid.cast(level.rig)))
        fit.reweight()
        return fit


def _of_photos(scene: Scene, photos: list[int]) -> Scene:
    return replace(scene, pictures=scene.pictures[photos], guess=scene.guess[photos], lit=scene.lit[photos])
