"""The project's own occluders: everyday things assembled from primitives, each varied widely."""

from collections.abc import Callable, Collection, Iterator

from numpy.random import Generator

from softshadow.errors import InputError
from softshadow.factory.primitives import Parts, normalised, union
from softshadow.factory.shapes.abstract import ball, frame, letter, primitives, ring
from softshadow.factory.shapes.furniture import bed, cabinet, chair, desk, seat, shelf, sofa, table
from softshadow.factory.shapes.household import bathtub, bottle, lamp, screen, toilet, tool, vessel
from softshadow.factory.shapes.living import animal, person, plant
from softshadow.factory.shapes.vehicles import aircraft, boat, car, cycle
from softshadow.geometry.mesh import Mesh

Maker = Callable[[Generator], Parts]

# Datasets and benchmarks number their shapes by this order, so nothing is ever added to it or moved in it.
_DEFAULT_FAMILIES: tuple[Maker, ...] = (
    *(chair, table, sofa, seat, desk, cabinet, bed, shelf),
    *(lamp, bottle, vessel, bathtub, toilet, screen, tool),
    *(car, aircraft, boat, cycle),
    *(animal, person, plant),
    *(letter, ball, ring, frame, primitives),
)
CATEGORIES = tuple(maker.__name__ for maker in _DEFAULT_FAMILIES)
# Chairs and tables vary most, so they come round more often.
_ROTATION = (*CATEGORIES, "chair", "table", "chair")
# A new family goes here. A run has it only if it names it, so no other dataset changes.
_FURTHER_FAMILIES: tuple[Maker, ...] = ()
_MAKERS = {maker.__name__: maker for maker in (*_DEFAULT_FAMILIES, *_FURTHER_FAMILIES)}


def numbered_shapes(count: int, named: Collection[str] = ()) -> Iterator[tuple[str, int]]:
    """The family and number of `count` default shapes; then, for each further family that is `named`, one a round."""
    for number in range(count):
        yield _ROTATION[number % len(_ROTATION)], number
    for family in sorted((_MAKERS.keys() - set(CATEGORIES)) & set(named)):
        for number in range(0, count, len(_ROTATION)):
            yield family, number


def make_shape(category: str, rng: Generator) -> Mesh:
    """Make a random shape: upright along z, facing +y, centred, with a longest side of 1."""
    if category not in _MAKERS:
        raise InputError(f"no procedural category {category!r}; there are {', '.join(_MAKERS)}")
    return normalised(union(_MAKERS[category](rng)))
