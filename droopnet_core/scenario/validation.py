"""Turns pydantic's findings into one message with a key and a remedy."""

from __future__ import annotations

import functools
import typing
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from droopnet_core.errors import KeyPath, KeyProblem, suggest
from droopnet_core.scenario.action import Action
from droopnet_core.scenario.events import AnyAction, Event

Model = TypeVar("Model", bound=BaseModel)
ACTIONS: dict[str, type[Action]] = {
    name: action
    for action in typing.get_args(AnyAction)
    for name in typing.get_args(action.model_fields["do"].annotation)
}
_BOUNDS = {
    "greater_than": "greater than {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "less than {lt:g}",
    "less_than_equal": "at most {le:g}",
}
_EXPECTED = {
    "model_type": "keys with values, as in {key: value}",
    "model_attributes_type": "keys with values, as in {key: value}",
    "dict_type": "keys with values, as in {key: value}",
    "list_type": "a list, with a dash before each item",
    "tuple_type": "a pair, as in [0, 25]",
    "float_type": "a number",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
}


def validate(model: type[Model], data: Any, at: KeyPath = ()) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise _first_problem(error, model, at) from None


def validate_event(data: Any) -> Action:
    try:
        return _event_adapter().validate_python(data)
    except ValidationError as error:
        raise _first_problem(error, Action, ()) from None


@functools.cache
def _event_adapter() -> TypeAdapter[Action]:
    return TypeAdapter(Event)


def _first_problem(error: ValidationError, root: type[BaseModel], at: KeyPath) -> KeyProblem:
    findings = error.errors(include_url=False)
    # A misspelt key also shows as a missing one, and the spelling is the cause.
    finding = next((found for found in findings if found["type"] == "extra_forbidden"), findings[0])
    path, owner = _walk(root, finding["loc"])
    if finding["type"].startswith("union_tag"):
        path += ("do",)
    return KeyProblem(at + path, _describe(finding, owner))


def _walk(root: type[BaseModel], location: KeyPath) -> tuple[KeyPath, type[BaseModel]]:
    """The path as the user wrote it, without pydantic's tags, and the section that holds its last key."""
    path: list[str | int] = []
    owner = section = root
    for part in location:
        if section is Action and part in ACTIONS:
            owner = section = ACTIONS[str(part)]
            continue
        path.append(part)
        if isinstance(part, str):
            owner = section
            field = _fields(section).get(part)
            section = (field and _section_in(field.annotation)) or section
    return tuple(path), owner


def _fields(section: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in section.model_fields.items()}


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return Action if issubclass(annotation, Action) else annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)


def _describe(finding: ErrorDetails, owner: type[BaseModel]) -> str:
    kind, value, context = finding["type"], finding["input"], finding.get("ctx", {})
    shown = "nothing" if value is None else f"{value!r:.60}"
    if kind == "extra_forbidden":
        known = [*_fields(owner), *(["layout"] if "converters" in owner.model_fields else [])]
        return f"unknown key; {suggest(finding['loc'][-1], known)}"
    if kind in ("missing", "union_tag_not_found"):
        field = _fields(owner).get(str(finding["loc"][-1])) if kind == "missing" else None
        return "this key is missing; add it" + (f". {field.description}" if field else "")
    if kind == "union_tag_invalid":
        return f"there is no action '{context['tag']:.60}'; {suggest(context['tag'], ACTIONS)}"
    if kind == "literal_error":
        return f"{shown} is not allowed; choose {context['expected']}"
    if kind in _BOUNDS:
        return f"{shown} is out of range; it must be {_BOUNDS[kind].format(**context)}"
    if kind in _EXPECTED:
        return f"expected {_EXPECTED[kind]}, not {shown}"
    if kind == "value_error":
        return str(context["error"])
    if kind == "too_long":
        return f"{context['actual_length']} items are past the limit of {context['max_length']}"
    return finding["msg"][0].lower() + finding["msg"][1:]
