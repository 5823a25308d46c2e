"""Blocks whose validators are built only when a scenario has them. Building all would slow every small run."""

from __future__ import annotations

from functools import cache
from typing import Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, TypeAdapter, ValidationInfo
from pydantic_core import CoreSchema, core_schema


class Deferred:
    """As in `Annotated[Simulation, Deferred()]`. It changes no value and no message."""

    def __get_pydantic_core_schema__(self, kind: Any, _: GetCoreSchemaHandler) -> CoreSchema:
        self._adapter = cache(lambda: TypeAdapter(kind))
        return core_schema.with_info_plain_validator_function(
            self._validated, serialization=core_schema.plain_serializer_function_ser_schema(self._dumped, info_arg=True)
        )

    def __get_pydantic_json_schema__(self, _: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        self._adapter().rebuild()
        return handler(self._adapter().core_schema)

    def _validated(self, given: Any, info: ValidationInfo) -> Any:
        return self._adapter().validate_python(given, context=info.context)

    def _dumped(self, value: Any, info: Any) -> Any:
        options = {name: getattr(info, name) for name in ("mode", "by_alias", "exclude_unset", "exclude_none")}
        return self._adapter().dump_python(value, **options)
