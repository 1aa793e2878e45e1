"""SSD: the network guesses the whole scene several times, physics sharpens each guess, and they are combined."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Generator, Tensor

from softshadow.geometry.mesh import Mesh
from softshadow.geometry.meshing import mesh_cloud, poisson_mesh
from softshadow.geometry.unit_frame import centre_and_size, to_unit_frame
from softshadow.inverse.changes import Belief
from softshadow.inverse.diagnostics import check_region
from softshadow.inverse.measurement import Measurement, stretched
from softshadow.inverse.methods.base import Alternative, Estimate
from softshadow.inverse.methods.located import AXES
from softshadow.inverse.networks import Guess, Networks
from softshadow.inverse.refine import Refined, Refiner
from softshadow.models.heads import PoseHead
from softshadow.physics.operator import Physics
from softshadow.runtime.progress import Progress

if TYPE_CHECKING:
    from softshadow.inverse.methods.ssd import SSD

# These were chosen on validation scenes.
_DRAWS, _STEPS, _QUICK_DRAWS, _QUICK_STEPS, _TRIAL_STEPS = 6, 80, 1, 30, 30
_LOOSENESS = 2.2  # refinement's standard deviation of a pose, in the errors that the network expects
_SCATTER = 1.0  # of the draws' depths, likewise
_SHARED_ERROR = 0.8  # what the spread between draws misses, likewise
_HELPS = 0.8  # refinement must bring the cost under this share of the guess's
_CHOOSINESS = 8.0  # a draw's weight falls as this power of its cost
_GUESS_SHARE = 0.2  # of the emitter
_DARK_ROOM, _LIT_ROOM = 0.04, 0.22  # the least and the most stray light that a `Refiner` allows for
_STRAY_MARGIN = 2.5  # over the level that a trial finds


@dataclass(frozen=True)
class Shape:
    """A cloud (points, 3) and its surface, in one frame."""

    points: np.ndarray
    mesh: Mesh
    notes: list[str]


def draw_shape(options: "SSD", measurement: Measurement) -> Shape:
    """The paper's stage 1 alone: one cloud and its surface, in the unit frame."""
    networks, generator = options.networks, Generator(measurement.photo.device).manual_seed(options.seed)
    cloud = networks.guess(measurement.rig, measurement.photo, 1, options, generator).clouds[0]
    return _meshed(networks, to_unit_frame(cloud), torch.ones_like(cloud[:, 0]), options, generator)


def infer(options: "SSD", measurement: Measurement) -> Estimate:
    """The whole scene, by a network that has heads."""
    networks, rig, photo = options.networks, measurement.rig, measurement.photo
    head = networks.diffusion.pose_head
    assert head is not None
    generator = Generator(photo.device).manual_seed(options.seed)
    count = options.draws or (_QUICK_DRAWS if options.quick else _DRAWS)
    guess = networks.guess(rig, photo, count, options, generator)
    beliefs = _beliefs(head, guess, options.size)
    refiner = _refiner(measurement, beliefs[count // 2], generator)
    draws = guessed = [refiner(belief, 0, generator) for belief in beliefs]
    notes = []
    if options.refine == "joint":
        bar = Progress(options.progress).over(beliefs, "refining", " draws")
        refined = [refiner(belief, _QUICK_STEPS if options.quick else _STEPS, generator) for belief in bar]
        helped = [new.cost < _HELPS * old.cost for new, old in zip(refined, guessed, strict=True)]
        draws = [new if better else old for new, old, better in zip(refined, guessed, helped, strict=True)]
        if not any(helped):
            notes.append("Refinement explained the photo little better, so the network's guess was kept.")

    draws = sorted(draws, key=lambda draw: draw.cost)
    shares = (-_CHOOSINESS * photo.new_tensor([draw.cost for draw in draws]).log()).softmax(0)
    shape = _meshed(networks, *_pooled(draws, shares), options, generator)
    if options.size:
        shape = _resized(shape, options.size / shape.mesh.size)
    emitter = torch.tensordot(shares, torch.stack([draw.emitter for draw in draws]), 1)
    emitter = emitter.lerp(torch.stack([draw.emitter for draw in guessed]).mean(0), _GUESS_SHARE)
    background = stretched(draws[0].background, rig.wall.pixels)
    emitter = _lit(measurement, shape.mesh, stretched(emitter, rig.emitter.pixels), background)
    samples = (_thinned(draw.points, draw.weights, options.points // 2, generator) for draw in draws)
    alternatives = [Alternative(points.cpu().numpy(), draw.misfit) for points, draw in zip(samples, draws, strict=True)]
    uncertainty = dict(zip(AXES[: 3 if options.size else 4], _spread(head, guess, draws).tolist(), strict=False))
    warnings, notes = check_region(rig, shape.mesh), notes + shape.notes
    return Estimate(shape.mesh, emitter, background[None], shape.points, uncertainty, warnings, notes, alternatives)


def _beliefs(head: PoseHead, guess: Guess, size: float | None) -> list[Belief]:
    """A scene for each cloud. Their depths span the network's doubt, which refinement is slowest to settle."""
    assert guess.poses is not None and guess.errors is not None and guess.emitters is not None
    count, errors = len(guess.clouds), guess.errors.mean(0)
    poses = (guess.poses + guess.poses.mean(0)) / 2
    first_depths = poses[:, 2].clone()
    quantiles = (torch.arange(count, device=poses.device) + 0.5) / count
    poses[:, 2] += _SCATTER * errors[2] * torch.special.ndtri(quantiles)
    if size:
        # The size is the product of the depth and the angle, which share the correction by their variances.
        shares = errors[2:] ** 2 / errors[2:].square().sum()
        poses[:, 2:] += shares * (size / head.to_box(poses)[1]).log()[:, None]
        errors = torch.cat([errors[:2], errors[2:].min().expand(2) / 2])
    centres, sizes = head.to_box(poses)
    emitters = (guess.emitters + guess.emitters.mean(0)) / 2
    clouds = guess.clouds * sizes[:, None, None] + centres[:, None]
    moves = (poses[:, 2] - first_depths).exp().tolist()
    return [
        Belief(cloud, emitter, _LOOSENESS * errors, further)
        for cloud, emitter, further in zip(clouds, emitters, moves, strict=True)
    ]


def _refiner(measurement: Measurement, belief: Belief, generator: Generator) -> Refiner:
    """One that allows for little more background than a short trial finds.

    The light around the shadow tells where the picture is, and a free slope in the background would hide that.
    """
    trial = Refiner(measurement, _LIT_ROOM)(belief, _TRIAL_STEPS, generator)
    level = float(trial.background.mean())
    return Refiner(measurement, min(max(_STRAY_MARGIN * level, _DARK_ROOM), _LIT_ROOM))


def _pooled(draws: list[Refined], shares: Tensor) -> tuple[Tensor, Tensor]:
    """All the points and their weights, each cloud moved to the mean place and size so that their outlines meet."""
    clouds = torch.stack([draw.points for draw in draws])
    centres = clouds.mean(1, keepdim=True)
    radii = (clouds - centres).square().mean((1, 2), keepdim=True).sqrt().clamp_min(1e-9)
    centre, radius = (torch.tensordot(shares, each, 1) for each in (centres, radii))
    weights = torch.stack([draw.weights / draw.weights.sum() for draw in draws]) * shares[:, None].sqrt()
    return ((clouds - centres) / radii * radius + centre).flatten(0, 1), weights.flatten()


def _spread(head: PoseHead, guess: Guess, draws: list[Refined]) -> Tensor:
    """The standard deviations of x, y, z and the size: between the draws, and for the errors that they all share."""
    assert guess.poses is not None and guess.errors is not None
    low, high = (torch.stack([draw.points.quantile(end, dim=0) for draw in draws]) for end in (0.01, 0.99))
    boxes = torch.cat([(low + high) / 2, (high - low).amax(1, keepdim=True)], 1)
    pose, steps = guess.poses.mean(0), guess.errors.mean(0).diag()
    moved = torch.column_stack(head.to_box(pose + steps)) - torch.column_stack(head.to_box(pose[None]))
    return (boxes.var(0, correction=0) + _SHARED_ERROR**2 * moved.square().sum(0)).sqrt()


def _thinned(points: Tensor, weights: Tensor, count: int, generator: Generator) -> Tensor:
    """Some of the points, the heavier ones more often, and none twice."""
    return points[torch.multinomial(weights.clamp_min(1e-30), count, generator=generator)]


def _meshed(networks: Networks, cloud: Tensor, weights: Tensor, options: "SSD", generator: Generator) -> Shape:
    """Mesh a weighted cloud as the options say, and keep as many points as they ask for."""
    kept = _thinned(cloud, weights, options.points, generator).double()
    points, notes = kept.cpu().numpy(), []
    if networks.sdf or options.mesher == "poisson":
        low, high = kept.quantile(kept.new_tensor([0.004, 0.996]), dim=0)  # a stray point must not set the frame
        centre, size = (part.cpu().numpy() for part in centre_and_size(torch.stack([low, high])))
        unit = (kept.clamp(low, high).cpu().numpy() - centre) / size
        mesh = networks.sdf.to(cloud.device).mesh(unit) if networks.sdf else poisson_mesh(unit)
        # A barely trained field may give a speck, or fill its whole cube.
        if mesh is not None and np.abs(mesh.bounds - [unit.min(axis=0), unit.max(axis=0)]).max() < 0.35:
            return Shape(points, Mesh(mesh.vertices * size + centre, mesh.faces), [])
        notes.append(
            f"{'The SDF weights' if networks.sdf else 'Poisson reconstruction'} gave no surface that follows the "
            "cloud, so it was meshed by a classical method, a level set of its density."
        )
    return Shape(points, mesh_cloud(cloud.double().cpu().numpy(), weights.double().cpu().numpy()), notes)


def _resized(shape: Shape, factor: float) -> Shape:
    centre = shape.mesh.centre
    return Shape(
        (shape.points - centre) * factor + centre, shape.mesh.placed(centre, shape.mesh.size * factor), shape.notes
    )


def _lit(measurement: Measurement, occluder: Mesh, emitter: Tensor, background: Tensor) -> Tensor:
    """The emitter at the brightness that suits the mesh, by exact shadows."""
    seen = measurement.masked(Physics(measurement.rig, 1).to(emitter.device)(emitter, occluder))
    gains = (seen * (measurement.photo - background)).sum((0, 1)) / seen.square().sum((0, 1)).clamp_min(1e-30)
    return emitter * gains.clamp_min(0)
