"""Where the fit starts: the network's draws, pooled into one scene."""

from typing import Any

import numpy as np
import torch

from softshadow.geometry.rays import emitter_sides, slid_points, to_rays
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.networks import Networks
from softshadow.inverse.solid.fit import Start
from softshadow.inverse.solid.pictures import redrawn

_GREY: dict[str, Any] = {"grey": True, "points": 256, "steps": 3}  # of such a draw's cloud, only the centre is used
_LARGEST_SLIDE = 0.2  # of a dark channel, whose guess may be wild


def guess_start(
    networks: Networks,
    measurement: Measurement,
    draws: int,
    generator: torch.Generator,
    size: float | None = None,
    **sampling: Any,
) -> tuple[Start, list[np.ndarray]]:
    """One start, and its clouds. Each draw slides to the median place, so that their outlines meet.

    The draws are shared among the photos, and each gets at least one. A small network hardly tells colours apart, so
    each channel of a picture is guessed from that channel of its photo alone.
    """
    rig, each = measurement.rig, -(-draws // len(measurement))
    guesses = [networks.first_guess(rig, photo, each, generator, **sampling) for photo in measurement.photos]
    clouds = torch.cat([guess.clouds for guess in guesses]).double().cpu().numpy()
    errors = torch.cat([guess.errors for guess in guesses]).mean(0).double().cpu().numpy()
    middle, sides = np.median([to_rays(rig, cloud).mean(0) for cloud in clouds], axis=0), emitter_sides(rig)
    if size:  # the size is the product of the depth and the angle, which share the correction by their variances
        guessed = np.median(np.ptp(np.quantile(clouds, [0.005, 0.995], axis=1), axis=0).max(1))
        depth = (size / guessed) ** (errors[2] ** 2 / (errors[2:] ** 2).sum()) / (middle[0] + 1 / rig.distance)
        middle[0], errors[2] = 1 / min(depth, 0.95 * rig.distance) - 1 / rig.distance, errors[2:].min() / 2

    def slide(cloud: np.ndarray) -> np.ndarray:
        centre = to_rays(rig, cloud).mean(0)
        return np.append((middle[1:] - centre[1:]) / middle[0] / sides, np.log(centre[0] / middle[0]))

    slides = [slide(cloud) for cloud in clouds]
    moved = [slid_points(rig, cloud, own) for cloud, own in zip(clouds, slides, strict=True)]
    usual, channels = np.median(slides, axis=0), []
    for photo in measurement.photos:
        greys = networks.first_guess(rig, photo, 3, generator, **_GREY)
        for cloud, picture in zip(greys.clouds.double().cpu().numpy(), greys.emitters, strict=True):
            limited = slide(cloud).clip(usual - _LARGEST_SLIDE, usual + _LARGEST_SLIDE)
            channels.append(redrawn(picture.movedim(-1, 0)[None], rig.emitter.pixels, limited)[0].mean(0))
    slide_error = np.append(errors[1::-1] / middle[0] / sides, errors[2] * (1 + 1 / rig.distance / middle[0]))
    return Start(np.concatenate(moved), torch.stack(channels).unflatten(0, (-1, 3)), slide_error), moved
