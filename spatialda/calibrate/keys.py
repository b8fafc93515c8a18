"""Reading and changing a loaded pipeline by dotted keys, such as `observations.0.error.absolute`."""

from collections.abc import Mapping
from typing import Any

from spatialda.pipeline import Pipeline
from spatialda.settings import Settings


def parts_of(value: Any) -> dict[str, Any]:
    """Return what a table or a list holds, by the word that names it in a key."""
    if isinstance(value, Settings | Mapping):
        return {str(name): part for name, part in dict(value).items()}
    return {str(index): part for index, part in enumerate(value)} if isinstance(value, tuple) else {}


def value_at(pipeline: Pipeline, key: str) -> Any:
    value: Any = pipeline
    for word in key.split("."):
        value = parts_of(value)[word]
    return value


def changed(pipeline: Pipeline, changes: Mapping[str, Any]) -> Pipeline:
    """Return the pipeline with these values. Raises pydantic's `ValidationError` if they do not fit."""
    for key, value in changes.items():
        pipeline = _with(pipeline, key.split("."), value)
    return pipeline


def _with(table: Any, words: list[str], value: Any) -> Any:
    parts, (word, *rest) = parts_of(table), words
    parts[word] = _with(parts[word], rest, value) if rest else value
    if isinstance(table, Settings):
        return type(table).model_validate({name: parts[name] for name in table.model_fields_set | {word}})
    return tuple(parts.values()) if isinstance(table, tuple) else parts
