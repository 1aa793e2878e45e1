"""The table of methods, and the choice of one from the options that were given."""

from collections.abc import Callable, Iterable
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from softshadow.errors import InputError
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.methods.base import Method
from softshadow.inverse.methods.known import Known
from softshadow.inverse.methods.located import Located
from softshadow.inverse.methods.solid import SolidFromVoxels
from softshadow.inverse.methods.ssd import SSD
from softshadow.inverse.methods.voxel import Voxel
from softshadow.physics.operator import Physics

Solver = type[Method] | Callable[[Measurement, Physics], Estimate]
ENTRY_POINTS = "softshadow.methods"
METHODS: dict[str, type[Method]] = {
    "ssd": SSD,
    "voxel": Voxel,
    "known": Known,
    "located": Located,
    "solid": SolidFromVoxels,
}
_registered: dict[str, type[Method]] = {}
# Passing an option's default asks for nothing, whichever method it belongs to.
DEFAULTS = {"locate": False} | {
    name: field.default
    for method in METHODS.values()
    for name, field in method.model_fields.items()
    if not (field.exclude or field.is_required())
}


def register_method(name: str, method: Solver) -> None:
    """Let `method=name` choose a function `method(measurement, physics) → Estimate`, or a subclass of `Method`."""
    if name in ("auto", *METHODS):
        raise InputError(f"{name}: is the name of a built-in method")
    _registered[name] = _as_class(name, method)


def choose_method(asked: str | Solver, options: dict[str, Any]) -> tuple[str, Method]:
    """A method's name, and the method with these options. One that it would ignore is refused.

    "auto" is the built-in method that has the most of the options.
    """
    options = {name: value for name, value in options.items() if value is not None}
    given = [name for name, value in options.items() if DEFAULTS.get(name) is None or value != DEFAULTS[name]]

    def fit(name: str) -> tuple[int, int, int]:
        needs = _required(METHODS[name])
        return len(METHODS[name].model_fields.keys() & given), len(needs & {*given}), -len(needs)

    if isinstance(asked, str):
        name = max(METHODS, key=fit) if asked == "auto" else asked
        method = METHODS.get(name) or _registered.get(name) or _load(name)
    else:
        name = getattr(asked, "__name__", type(asked).__name__)
        method = _as_class(name, asked)
    owners = {option: [one.title for one in METHODS.values() if option in one.model_fields] for option in given}
    if foreign := sorted(option for option in given if option not in method.model_fields and owners[option]):
        alike = [option for option in foreign if owners[option][0] == owners[foreign[0]][0]]
        raise InputError(f"{_flags(alike)}: for {' or '.join(owners[alike[0]])}, not for {method.title or name}")
    if missing := _required(method) - {*given}:
        own = [option for option in given if owners[option] == [method.title]]
        raise InputError(f"{_flags(own) or f'--method {name}'} needs {_flags(sorted(missing))}")
    return name, method.checked(**{key: options[key] for key in options if key in given or key in method.model_fields})


def _required(method: type[Method]) -> set[str]:
    return {name for name, field in method.model_fields.items() if field.is_required()}


def _flags(options: Iterable[str]) -> str:
    return ", ".join(f"--{option.replace('_', '-')}" for option in options)


def _load(name: str) -> type[Method]:
    """A method of another package, by its entry point or as `package.module:name`."""
    installed = {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}
    if name not in installed and ":" not in name:
        names = ", ".join(["auto", *METHODS, *_registered, *installed])
        raise InputError(f"method = {name!r}: must be one of {names}, or package.module:name")
    try:
        return _as_class(name, resolve_name(installed.get(name, name)))
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"method = {name!r}: cannot be loaded ({error}). Is it installed, or on PYTHONPATH?") from None


def _as_class(name: str, solver: Any) -> type[Method]:
    if isinstance(solver, type) and issubclass(solver, Method):
        return solver
    if not callable(solver):
        raise InputError(f"{name}: is neither a function of a measurement and a physics, nor a subclass of Method")

    class Function(Method):
        def __call__(self, measurement: Measurement, physics: Physics) -> Estimate:
            return solver(measurement, physics)

    return Function
