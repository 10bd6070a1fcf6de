"""What the schema's classes say about their keys, for code that walks a scenario's plain data."""

from __future__ import annotations

import functools
import typing
from dataclasses import dataclass
from typing import Any

from pydantic import AliasChoices, BaseModel
from pydantic.fields import FieldInfo

from droopnet_core.scenario.action import Action
from droopnet_core.scenario.events import AnyAction

ACTIONS: dict[str, type[Action]] = {
    name: action
    for action in typing.get_args(AnyAction)
    for name in typing.get_args(action.model_fields["do"].annotation)
}
# Stands in for a value that follows from a mistake which has been reported.
UNKNOWN: Any = object()


@dataclass(frozen=True)
class Key:
    attribute: str
    field: FieldInfo
    unit: str
    is_numeric: bool
    section: type[BaseModel] | None
    """The class of its value, or of its list's items."""
    is_list: bool


@functools.cache
def keys_of(section: type[BaseModel]) -> dict[str, Key]:
    """By the names that a scenario writes."""
    keys: dict[str, Key] = {}
    for attribute, field in section.model_fields.items():
        types = _types_in(field.annotation)
        inner = next((each for each in types if issubclass(each, BaseModel)), None)
        extra = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
        key = Key(
            attribute,
            field,
            str(extra.get("unit", "")),
            float in types,
            Action if inner and issubclass(inner, Action) else inner,
            list in types,
        )
        choices = field.validation_alias.choices if isinstance(field.validation_alias, AliasChoices) else ()
        keys |= dict.fromkeys([field.alias or attribute, *map(str, choices)], key)
    return keys


def class_for(section: type[BaseModel], data: Any) -> type[BaseModel]:
    """An event's class depends on its `do`."""
    if section is Action and isinstance(data, dict):
        return ACTIONS.get(str(data.get("do")).lower(), Action)
    return section


def _types_in(annotation: Any) -> list[type]:
    own = typing.get_origin(annotation) or annotation
    inner = [each for argument in typing.get_args(annotation) for each in _types_in(argument)]
    return [own, *inner] if isinstance(own, type) else inner
