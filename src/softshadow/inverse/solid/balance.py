"""The last touch to an answer: the brightness of its pictures, and its backgrounds, by the mesh's exact shadows."""

import torch
from torch import Tensor

from softshadow.geometry.mesh import Mesh
from softshadow.inverse.likelihood import Likelihood, background_terms, term_variances
from softshadow.inverse.measurement import Measurement, stretched
from softshadow.inverse.solid.tuning import SolidTuning
from softshadow.physics.operator import Physics, samples_for

_WALL_SIDE, _SOURCES = 32, 64  # pixels, and points across the emitter
_MODEL_ERROR = 0.02  # of a low cosine term
_GAIN_DEVIATIONS = 1.0, 0.03, 0.02  # of the gain's constant, slopes and curvatures


def balanced(
    measurement: Measurement, mesh: Mesh, pictures: Tensor, stray: bool, tuning: SolidTuning
) -> tuple[Tensor, Tensor | None]:
    """Emitters and backgrounds, as an `Estimate` has them, from non-negative pictures (photos, 3, rows, columns).

    Each channel gets a gain. In a dark room it may slope and curve gently, which makes up for the negative light that
    was cut away; `stray` light would pass for such a slope, and a known picture has none.
    """
    small, emitters = measurement.coarsened(_WALL_SIDE), pictures.movedim(1, -1)
    is_even = stray or any(picture is not None for picture in small.emitters)
    terms, degrees = background_terms(small.rig.emitter.pixels, 0 if is_even else 2)
    terms = terms.to(pictures) * pictures.new_tensor(_GAIN_DEVIATIONS)[degrees, None, None]
    physics = Physics(small.rig, samples_for(small.rig, _SOURCES)).to(pictures.device)
    lights = physics(emitters[:, None] * terms[..., None], mesh).movedim(-1, 1)  # (photos, 3, terms, rows, columns)
    photos, first = small.photos.movedim(-1, 1), lights[:, :, 0]
    scales = (first * photos).sum((2, 3), keepdim=True).relu() / (first.square().sum((2, 3), keepdim=True) + 1e-30)
    variances = term_variances(small.noise.mean(), small.rig.wall.pixels, _MODEL_ERROR)
    nuisance = lights * scales[..., None], [1.0] * len(terms)
    likelihood = Likelihood(variances, small.mask, tuning.background * stray, nuisance)
    amounts = likelihood.coefficients(photos - scales * first)
    gains = scales * (1 + torch.einsum("pct,trw->pcrw", amounts[..., -len(terms) :], terms)).relu()
    smooth = torch.einsum("pct,pctrw->prwc", amounts[..., : -len(terms)], likelihood.images[:, :, : -len(terms)])
    backgrounds = torch.stack([stretched(one, measurement.rig.wall.pixels) for one in smooth]) if stray else None
    return (pictures * gains).movedim(1, -1), backgrounds
