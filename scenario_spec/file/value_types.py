"""The shapes that a scenario file's values and tables can have."""

import math
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag
from pydantic import model_validator as validator

from scenario_spec.errors import suggestion


def key(meaning: str, default: Any = ...) -> Any:
    """A table's key. Without a default it must be given."""
    if callable(default):
        return Field(default_factory=default, description=meaning)
    return Field(default, description=meaning)


def _number_or_text(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"must be a number or a formula in quotes, not {value!r}")
    if isinstance(value, int) and abs(value) > 2**63:
        raise ValueError("is too large a number")
    if isinstance(value, float) and math.isnan(value):
        raise ValueError("is NaN")
    return value


def _plain_number(value: Any) -> Any:
    if not isinstance(value, int | float) or not abs(value) < 1e308:
        raise ValueError(f"must be a finite number, true or false, not {value!r}")
    return value


def shape_of(value: Any) -> str:
    return "<table>" if isinstance(value, dict | BaseModel) else "<value>"


class Table(BaseModel):
    """A frozen table that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for name in table:
                if name not in known:
                    hint = suggestion(name, known)
                    keys = f"; the keys here are {', '.join(known)}"
                    raise ValueError(f"unknown key `{name}`{hint or keys}")
        return table


Formula = Annotated[int | float | str, BeforeValidator(_number_or_text)]
Number = Annotated[bool | int | float, BeforeValidator(_plain_number)]


class BySex(Table):
    """A value for each sex. A sex that is left out takes the key's default."""

    female: Formula | None = None
    male: Formula | None = None


Rate = Annotated[
    Annotated[Formula, Tag("<value>")] | Annotated[BySex, Tag("<table>")], Discriminator(shape_of)
]
