"""What every method is: `method(measurement, physics) → estimate`, with its options as frozen fields."""

from typing import Annotated, ClassVar, Self

import torch
from pydantic import ConfigDict, Field, field_validator

from softshadow.checked import CheckedOptions
from softshadow.errors import InputError
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.measurement import Measurement
from softshadow.physics.operator import Physics
from softshadow.rig import Rig
from softshadow.runtime.progress import Bar, Progress


class OtherRig(InputError):
    """A method cannot serve this rig, though the method `solid` could."""


class Method(CheckedOptions):
    """Each field is a keyword of `reconstruct` and `evaluate`, and another method's is refused."""

    model_config = ConfigDict(arbitrary_types_allowed=True)
    title: ClassVar[str] = ""  # what a message calls it
    several_photos: ClassVar[bool] = False  # whether a measurement may hold more than one
    known_emitters: ClassVar[bool] = False  # whether it uses `Measurement.emitters`

    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    device: str = "auto"
    progress: bool = Field(default=False, exclude=True)

    def __call__(self, measurement: Measurement, physics: Physics) -> Estimate:
        """`physics` is that of `measurement.rig`, and both are on the chosen device."""
        raise NotImplementedError

    def default_rig(self) -> Rig | None:
        """The rig to use if the user names none."""
        return None

    def prepared(self, rig: Rig) -> Self:
        """The method with its files read and its options checked against the rig, once for any number of photos."""
        return self

    def bar(self, title: str, total: int | None, unit: str) -> Bar:
        return Progress(self.progress).bar(title, total, unit, leave=False)

    @property
    def sources(self) -> int:
        """Points across the emitter, from which the answer's exact shadows are cast."""
        return 128

    @property
    def torch_device(self) -> torch.device:
        return torch.device(("cuda" if torch.cuda.is_available() else "cpu") if self.device == "auto" else self.device)

    @field_validator("device")
    @classmethod
    def _is_present(cls, name: str) -> str:
        try:
            if name == "auto":
                return name
            probe = torch.zeros(1, dtype=torch.float64, device=name).add(1)
            probe.item()  # the meta device holds no values
            return str(probe.device)
        except (RuntimeError, AssertionError, TypeError, ImportError):
            raise ValueError("must be a device of this machine that has float64, such as cpu or cuda") from None
