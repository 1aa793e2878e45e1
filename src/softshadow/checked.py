"""Keyword options that are checked once."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from softshadow.errors import InputError


class CheckedOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def checked(cls, **options: Any) -> Self:
        """Check the options; an error names the one at fault."""
        try:
            return cls(**options)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = "no such option" if fault["type"] == "extra_forbidden" else fault["msg"]
            cause = cause.removeprefix("Value error, ").replace("Input should", "must")
            raise InputError(f"{fault['loc'][0]} = {fault['input']!r}: {cause}") from None
