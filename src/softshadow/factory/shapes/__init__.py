"""The project's own occluders: everyday things assembled from primitives, each varied widely."""

from collections.abc import Callable

from numpy.random import Generator

from softshadow.errors import InputError
from softshadow.factory.primitives import Parts, normalised, union
from softshadow.factory.shapes.abstract import ball, frame, letter, primitives, ring
from softshadow.factory.shapes.furniture import bed, cabinet, chair, desk, seat, shelf, sofa, table
from softshadow.factory.shapes.household import bathtub, bottle, lamp, screen, toilet, tool, vessel
from softshadow.factory.shapes.living import animal, person, plant
from softshadow.factory.shapes.vehicles import aircraft, boat, car, cycle
from softshadow.geometry.mesh import Mesh

_MAKERS: dict[str, Callable[[Generator], Parts]] = {
    maker.__name__: maker
    for family in (
        (chair, table, sofa, seat, desk, cabinet, bed, shelf),
        (lamp, bottle, vessel, bathtub, toilet, screen, tool),
        (car, aircraft, boat, cycle),
        (animal, person, plant),
        (letter, ball, ring, frame, primitives),
    )
    for maker in family
}
CATEGORIES = tuple(_MAKERS)
# The order in which a run makes its shapes. Chairs and tables vary most, so they come round more often.
ROTA = (*CATEGORIES, "chair", "table", "chair")


def make_shape(category: str, rng: Generator) -> Mesh:
    """Make a random shape: upright along z, facing +y, centred, with a longest side of 1."""
    if category not in _MAKERS:
        raise InputError(f"no procedural category {category!r}; there are {', '.join(CATEGORIES)}")
    return normalised(union(_MAKERS[category](rng)))
