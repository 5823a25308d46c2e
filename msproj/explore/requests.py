"""What the page may ask. It sends only numbers: controls and labels go by those that the session gave them."""

from __future__ import annotations

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from msproj.errors import InputError

MOST_BYTES = 200_000
Count = Annotated[int, Field(ge=0, le=2**53)]
Number = Annotated[float, Field(ge=-1e15, le=1e15)]


class _Numbers(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Moved(_Numbers):
    control: Count
    year: Number
    value: Number


class Request(_Numbers):
    page: Count = 0  # tells one tab from another
    serial: Count = 0  # a higher one from the same page overtakes this
    version: Count | None = None  # of the files, as the page last saw them
    area: list[Count] = Field(default=[], max_length=50)
    year: Number | None = None  # the target year of the controls to offer
    date: Number | None = None  # of the pyramid
    quick: Annotated[int, Field(ge=0, le=1)] = 0  # with 1, the people will do if the tables would take longer
    settings: list[Moved] = Field(default=[], max_length=2000)


def parsed(body: bytes) -> Request:
    try:
        return Request.model_validate_json(body)
    except ValidationError as invalid:
        fault = invalid.errors(include_url=False)[0]
    where = ".".join(str(key)[:40] for key in fault["loc"]) or "the request"
    cause = "this is not a field of a request" if fault["type"] == "extra_forbidden" else fault["msg"]
    raise InputError(f"{where}: {cause.replace('Input', 'this')}. A request holds only finite numbers.")
