"""The schema of `households`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from msproj.scenario.quantity import Labels, Number, Section


class Households(Section):
    """Says what the states mean for a household, so that partners and generations are kept consistent."""

    with_parents: Labels = Field(description="The positions of those who live in their parents' household.")
    partnered: Labels = Field(description="The positions of those who live with a partner.")
    institution: Labels | None = Field(default=None, description="The positions outside private households.")
    widowed: str | None = Field(
        default=None, description="The position that a partner's death leads to (default: the first that has no role)."
    )
    children: str = Field(default="children", description="The dimension that counts each adult's children at home.")
    within: Labels | None = Field(
        default=None, description="The dimensions that all members of a household share, such as region."
    )
    with_father: Annotated[Number, Field(ge=0, le=1)] = Field(
        default=0, description="The share of separations after which the children live with the man."
    )
    base: Literal["error", "adjust"] = Field(
        default="error", description="When the households of the base population do not add up."
    )

    @model_validator(mode="before")
    @classmethod
    def _names_the_roles(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not given.keys() & {"with_parents", "partnered"}:
            raise ValueError(
                "households says which states live with their parents and which with a partner, as in "
                "households: {with_parents: child, partnered: partner}"
            )
        return given
