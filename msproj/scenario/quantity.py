"""The schema of a quantity: a number, a path, one part, or a list of parts."""

from __future__ import annotations

import math
import re
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from msproj.scenario.grid import cell_range, header_lines
from msproj.scenario.years import Years


class Section(BaseModel):
    """pydantic's defaults would ignore misspelt keys and accept NaN."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, frozen=True, coerce_numbers_to_str=True, defer_build=True
    )


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {value}")
    return value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _renaming(given: Any) -> Any:
    """Checked here, since pydantic would report each side of the union."""
    for new in given.values() if isinstance(given, dict) else ():
        if any(isinstance(one, list | dict) for one in (new.values() if isinstance(new, dict) else [new])):
            raise ValueError("give each label one new name, as in {F: female} or {sex: {1: male}}")
    return given


def _a_range(given: Any) -> str:
    text = ", ".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    cell_range(text)
    return text


def _mark(given: Any) -> Any:
    """Checked here, since pydantic would report each side of the union."""
    if isinstance(given, str) and given.casefold() in ("missing", "na"):
        return "missing"
    try:
        if math.isfinite(number := float(_not_boolean(given))):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError('this is not a number. Give a mark a number or the word missing, as in {"-": 0, n.d.: missing}')


def _patterns(given: Any) -> Any:
    patterns = given if isinstance(given, dict) else {HEADER: given}
    for pattern in patterns.values():
        if not isinstance(pattern, str):
            raise ValueError('a pattern goes in quotes, as in pattern: "{age} {sex}"')
        names = [name.strip() for name in PLACEHOLDER.findall(pattern) if name.strip()]
        if not names or len(set(names)) < len(names) or re.search("[{}]", PLACEHOLDER.sub("", pattern)):
            raise ValueError(f'"{pattern}" must name each of its dimensions once, in braces: "{{age}} {{sex}}"')
    return patterns


def is_frame(value: Any) -> bool:
    return type(value).__name__ == "DataFrame"


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Labels = Annotated[
    list[str], BeforeValidator(as_list, json_schema_input_type=str | float | list[str | float]), Field(min_length=1)
]
Renaming = Annotated[dict[str, str | dict[str, str]], BeforeValidator(_renaming)]
Frame = Annotated[Any, PlainSerializer(lambda frame: None if frame is None else "(a data frame)")]
Header = Annotated[int | list[int] | str, BeforeValidator(header_lines)]
Blocks = Annotated[str, BeforeValidator(_a_range, json_schema_input_type=str | list[str])]
Mark = Annotated[float | Literal["missing"], BeforeValidator(_mark)]
Patterns = Annotated[dict[str, str], BeforeValidator(_patterns, json_schema_input_type=str | dict[str, str])]
HEADER = "header"  # under `pattern`, where a column's name would stand
PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
AXES = ("year", "sex", "age", "state", "from", "to", "cause")
SOURCES = (
    *("value", "by_age", "by_year", "file", "frame", "events", "sum", "product", "schedule", "model"),
    *("forecast", "residual", "balance"),
)
HISTORY_KEYS = {
    *("pool", "shares_of", "youngest", "shrink", "forecast", "jump_off", "damping"),
    *("residual", "losses", "balance", "margins"),
}


class TableFile(Section):
    """A table, and whatever about it should not be left to inference."""

    file: str | None = Field(default=None, description="A table, in any format that is read, relative to this file.")
    frame: SkipJsonSchema[Frame] = None
    sheet: str | None = Field(default=None, description="The sheet of a workbook, file in a zip or object in R data.")
    range: Blocks | None = Field(
        default=None, description="The table's lines, 5-40, or its cells, B5:H40; or a list of such blocks."
    )
    where: dict[str, Labels] = Field(default={}, description="Keep the rows that have these labels in these columns.")
    drop: dict[str, Labels] = Field(default={}, description="Leave out the rows that have any of these labels.")
    columns: dict[str, str] = Field(default={}, description="The table's own name for each dimension's column.")
    labels: Renaming = Field(
        default={}, description="Rename labels or wide headers: {F: female}, or in one dimension, {sex: {1: male}}."
    )
    encoding: str | None = Field(default=None, description="Such as utf-8, utf-16 or cp1250.")
    separator: str | None = Field(default=None, description="One character, or tab, or space for aligned text.")
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark. The other one parts thousands."
    )
    header: Header | None = Field(
        default=None, description="The line with the column names; lines to join, 5-6; or none."
    )
    marks: dict[str, Mark] = Field(default={}, description='What marks mean: {"-": 0, Suppressed: missing}.')

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        if isinstance(given, str) or is_frame(given):
            given = {"file": given}
        if isinstance(given, dict) and is_frame(given.get("file")):
            given = {("frame" if key == "file" else key): value for key, value in given.items()}
        return given


class Selection(Section):
    """Some of the model's cells. The dimensions of crossed states are keys too."""

    sex: Labels | None = Field(default=None, description="Only this sex.")
    age: Labels | None = Field(default=None, description="Only these ages: 20, 15-49 or 65+.")
    state: Labels | None = Field(default=None, description="Only these states.")
    origin: Labels | None = Field(default=None, alias="from", description="Only moves from these states.")
    to: Labels | None = Field(default=None, description="Only moves to these states.")
    dimension: str | None = Field(default=None, description="With crossed states, the dimension of `from` and `to`.")
    select: dict[str, Labels] = Field(
        default={}, description="Labels of crossed dimensions; they may stand as keys too."
    )

    @model_validator(mode="before")
    @classmethod
    def _crossed_selectors(cls, given: Any, info: ValidationInfo) -> Any:
        """A dimension that is named as a required key, such as `weight`, can stand only under `select`."""
        required = {name for name, field in cls.model_fields.items() if field.is_required()}
        return gather(given, set((info.context or {}).get("dimensions", ())) - required, "select")

    @property
    def selectors(self) -> dict[str, list[str]]:
        named = {"sex": self.sex, "age": self.age, "state": self.state, "from": self.origin, "to": self.to}
        return {name: labels for name, labels in named.items() if labels} | self.select


def gather(given: Any, keys: Any, under: str) -> Any:
    """Move keys that the schema cannot list in advance into one mapping."""
    if not isinstance(given, dict) or not any(key in keys for key in given):
        return given
    already = given[under] if isinstance(given.get(under), dict) else {}
    gathered = already | {key: value for key, value in given.items() if key in keys}
    return {key: value for key, value in given.items() if key not in keys} | {under: gathered}


def _as_parts(given: Any) -> Any:
    if given is None or (isinstance(given, list) and not given):
        raise ValueError("this is empty. Give a number, a file, or a part such as {by_age: {0: 0.01}}")
    return [as_part(part) for part in as_list(given)]


def as_part(given: Any) -> Any:
    if not isinstance(given, str):
        return {"value": given} if isinstance(given, int | float) else given
    try:
        float(given.replace(",", "").removesuffix("%"))
    except ValueError:
        return {"file": given}
    return {"value": given}


class Fit(Section):
    """Rates, or events and exposure, to which a schedule or a forecast is fitted."""

    rates: Quantity | None = Field(default=None, description="Observed rates by age.")
    events: Quantity | None = Field(default=None, description="Observed events by age.")
    exposure: Quantity | None = Field(
        default=None, description="The person-years in which they happened; beside a forecast's rates, their weights."
    )
    ages: str | None = Field(default=None, description="Fit to these ages only, such as 60-95.")
    years: Years | None = Field(default=None, description="Fit a forecast to these years: 1980-2019, 1980+ or last 30.")

    @model_validator(mode="before")
    @classmethod
    def _rates_alone(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {"rates": given}
        if given.keys() & {"rates", "events", "exposure"}:
            return given
        own = {key: value for key, value in given.items() if key == "years"}
        return {"rates": {key: value for key, value in given.items() if key not in own}} | own

    @model_validator(mode="after")
    def _one_kind(self) -> Fit:
        if (self.events and not self.exposure) or (self.rates is None) == (self.events is None):
            raise ValueError("fit needs either rates, or both events and exposure")
        return self


class Part(TableFile, Selection):
    """One source of numbers, the cells that it applies to, and how it was measured."""

    year: Labels | None = Field(default=None, description="Only this year or period.")
    cause: Labels | None = Field(default=None, description="In mortality, the cause of death.")

    value: Number | None = Field(default=None, description="A constant.")
    by_age: dict[str, Number] | None = Field(
        default=None, min_length=1, description="Each value holds until the next age."
    )
    by_year: dict[str, Number] | None = Field(default=None, min_length=1, description="Values by year, interpolated.")
    events: Quantity | None = Field(default=None, description="Events, to be divided by exposure.")
    exposure: Quantity | None = Field(default=None, description="Person-years at risk.")
    sum: list[Quantity] | None = Field(default=None, min_length=1, description="Quantities to add.")
    product: list[Quantity] | None = Field(default=None, min_length=1, description="Quantities to multiply.")
    schedule: str | None = Field(
        default=None, description="A model age schedule, with its parameters as keys, or with fit."
    )
    parameters: dict[str, Number] = Field(
        default={}, description="The schedule's parameters; they may stand as keys too."
    )
    fit: Fit | None = Field(default=None, description="Observations to fit the schedule or the forecast to.")
    forecast: Literal["auto", "lee-carter", "li-lee", "trend"] | None = Field(
        default=None, description="Carry the history under fit into the future."
    )
    jump_off: Literal["observed", "fitted"] | None = Field(
        default=None, description="Start a forecast from the last observed rates (the default), or the fitted ones."
    )
    damping: Annotated[Number, Field(gt=0, le=1)] | None = Field(
        default=None, description="For forecast: trend, the share of the slope that each year keeps."
    )
    shrink: bool = Field(default=False, description="Move each state's rates towards those of all, by empirical Bayes.")
    residual: Quantity | None = Field(
        default=None, description="For net_migration: populations by year, from which the migrants are worked out."
    )
    losses: Literal["counts", "rates"] = Field(
        default="counts", description="For residual: keep net losses as numbers, or as shares of those who are there."
    )
    balance: Quantity | None = Field(default=None, description="A table to scale until it meets its margins.")
    margins: list[Quantity] | None = Field(
        default=None, min_length=1, description="For balance: totals over the dimensions that each lacks."
    )
    pool: Years | None = Field(default=None, description="One level from several years: 2015-2019, or last 5.")
    model: str | None = Field(default=None, description="A model file that msproj estimate wrote.")
    covariates: dict[str, Any] = Field(
        default={}, description="For a model: each covariate's value, or {by_year: ...}."
    )
    scale: Number = Field(default=1, description="Multiply by this, such as 0.001 for rates per 1,000.")

    column: str | None = Field(default=None, description="The table's column of values.")
    pattern: Patterns = Field(
        default={}, description='How headers, or a column\'s labels, hold dimensions: "{age} To {to}".'
    )
    add_over: Labels | None = Field(default=None, description="Add counts over these columns or dimensions.")
    absent: Number | None = Field(default=None, description="The number for rows that the table leaves out.")
    shares_of: Literal["from"] | None = Field(
        default=None, description="Divide each number by its origin's total, stayers included."
    )
    youngest: Annotated[Number, Field(ge=0, le=1)] | None = Field(
        default=None, description="Children too young for a census question move at this share of the next age's level."
    )
    wide: str | None = Field(default=None, description="The dimension whose labels head the table's columns.")
    rows: Literal["from", "to"] | None = Field(
        default=None, description="What the rows of an origin-destination matrix are."
    )
    age_width: Positive | None = Field(default=None, description="The width of groups that are labelled by a bare age.")
    split: Literal["smooth"] | None = Field(
        default=None, description="Split counts in wide age groups into the model's."
    )
    fill: Literal["pooled"] | Number | None = Field(
        default=None,
        description="The rate where events and exposure are both 0: a number, or that of all states pooled.",
    )
    fill_down: bool = Field(default=False, description="An empty label repeats the one above, as under merged cells.")
    totals: Literal["check", "ignore"] = Field(default="check", description="Whether totals must match their parts.")
    unknown_ages: Literal["report", "spread"] = Field(
        default="report", description="Leave them out, or share them out."
    )

    age_at: Literal["event", "start", "end"] | None = Field(
        default=None, description="Age at the event, or data by cohort labelled by age at the start or end of the step."
    )
    timing: Literal["uniform", "start", "end", "halves"] | None = Field(
        default=None, description="When migrants arrive."
    )
    among: Literal["survivors"] | None = Field(
        default=None, description="Probabilities are shares of those who survive."
    )
    interval: Positive | None = Field(
        default=None, description="The years that probabilities cover, if not the model's."
    )

    @model_validator(mode="before")
    @classmethod
    def _schedule_parameters(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict) or "schedule" not in given:
            return given
        known = {*cls.model_fields, "from", *(info.context or {}).get("dimensions", ())}
        return gather(given, given.keys() - known, "parameters")

    @model_validator(mode="after")
    def _one_source(self) -> Part:
        if (self.events is None) != (self.exposure is None):
            raise ValueError("events and exposure go together: give both")
        sources = [name for name in SOURCES if getattr(self, name) is not None]
        if len(sources) != 1:
            choices = ", ".join(name for name in SOURCES if name != "frame")
            found = f"has {' and '.join(sources)}" if sources else "has no numbers"
            raise ValueError(f"this part {found}. Give exactly one of: {choices}")
        for option in sorted(self.model_fields_set):
            homes = [source for source, options in _OPTIONS.items() if option in options]
            at_home = not homes or self.source in homes or (option == "fill" and self.shares_of)
            if not at_home and getattr(self, option) != type(self).model_fields[option].default:
                raise ValueError(f"{option} belongs beside {' or '.join(homes)}, and would have no effect here")
        self._check_history()
        return self

    def _check_history(self) -> None:
        if (self.balance is None) != (self.margins is None):
            raise ValueError("balance and margins go together: give both")
        if self.schedule and self.fit and self.fit.rates and self.fit.exposure:
            raise ValueError("a schedule's fit needs either rates, or both events and exposure")
        if self.schedule and self.fit and self.fit.years:
            raise ValueError("fit.years is for a forecast. To fit one schedule to several years, say pool beside it")
        if not self.forecast:
            return
        if not self.fit:
            raise ValueError("a forecast needs its history, as in fit: {rates: history.csv}")
        if self.pool:
            raise ValueError(
                "pool gives one level for all years, and forecast a path. Keep one; fit.years chooses years"
            )
        if self.damping and self.forecast != "trend":
            raise ValueError(f"damping is for forecast: trend, and would have no effect on {self.forecast}")
        if self.jump_off and self.forecast == "auto":
            raise ValueError("forecast: auto chooses where it starts from. Remove jump_off")
        if self.shrink and not self.fit.exposure:
            raise ValueError("shrink needs to know how large each state is. Give exposure under fit")

    @property
    def source(self) -> str:
        return next("file" if name == "frame" else name for name in SOURCES if getattr(self, name) is not None)

    @property
    def selectors(self) -> dict[str, list[str]]:
        own = {"year": self.year, "cause": self.cause}
        return super().selectors | {name: labels for name, labels in own.items() if labels}


_OPTIONS = {
    "file": {
        *TableFile.model_fields,
        "column",
        "pattern",
        "add_over",
        "absent",
        "wide",
        "rows",
        "age_width",
        "split",
        "fill_down",
        "totals",
        "unknown_ages",
        "shares_of",
        "youngest",
    },
    "events": {"fill", "shrink", "youngest"},
    "forecast": {"fit", "jump_off", "damping", "shrink"},
    "residual": {"losses"},
    "schedule": {"parameters", "fit"},
    "model": {"covariates"},
}

Quantity = Annotated[
    list[Part], BeforeValidator(_as_parts, json_schema_input_type=float | str | Part | list[float | str | Part])
]
