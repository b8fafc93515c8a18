"""Defaults get better from release to release. A store goes on with those that it was begun under."""

import json
from typing import Any

from spatialda.ensemble.settings import Perturbation
from spatialda.pipeline import Pipeline
from spatialda.settings import Settings
from spatialda.store.manifest import Record

EDITION = 2
"""Raise it in the release that changes a default, and put the former value below."""

_FORMER: dict[int, dict[str, dict[str, Any]]] = {
    1: {
        "hydrotel": {
            "melt_factor": 5.0,
            "melt_threshold": 0.0,
            "rain_threshold": 1.0,
            "ground_melt": 0.5,
            "max_density": 466.0,
            "compaction": 0.01,
        },
        "energy-balance": {"rests": False},
        "ensemble": {
            "centred": False,
            "perturb": {
                "precipitation": Perturbation(kind="lognormal", sd=0.5),
                "temperature": Perturbation(kind="normal", sd=1.5),
            },
        },
        "pipeline": {"uncertainty": None},
        "uncertainty": {"members": False, "few_stations": 0.0},
        "letkf": {"localization_km": 50.0, "height_scale_m": None, "rtpp": 0.0, "local_variance": 0.0},
        "spatial-pf": {"radius_km": None, "height_scale_m": None, "local_variance": 0.0},
        "genetic-pf": {"local_variance": 0.0},
        "hybrid": {"length_km": 55.0, "localization_km": 500.0, "ensemble_weight": 0.05, "relaxation": 0.0},
        "oi": {"localization_km": 55.0},
        "local-pf": {"localization_km": 50.0, "height_scale_m": None, "local_variance": 0.0},
    }
}
"""By edition, and by the name of the model, method or table. A key that is new has the value that does as before."""


def as_begun(pipeline: Pipeline, edition: int) -> Pipeline:
    """Give each key that the pipeline leaves out the default that it had in this edition."""
    for number in range(edition, EDITION):
        former = _FORMER[number]
        names = _names(pipeline) | (
            {"uncertainty": "uncertainty"} if "uncertainty" in pipeline.model_fields_set else {}
        )
        tables = {
            key: _filled(table, former.get(name, {}))
            for key, name in names.items()
            if (table := getattr(pipeline, key))
        }
        pipeline = _filled(pipeline, former["pipeline"]).model_copy(update=tables)
    return pipeline


def settings_begun_with(record: Record, pipeline: Pipeline) -> dict[str, Any]:
    """Return the store's settings, with the keys that its release lacked."""
    implied = {
        f"{table}.{key}": json.dumps(value)
        for number in reversed(range(record.defaults, EDITION))
        for table, name in (_names(pipeline) | {"uncertainty": "uncertainty"}).items()
        for key, value in _FORMER[number].get(name, {}).items()
        if record.settings.get(table) == "set" and f"{table}.{key}" not in record.settings
    }
    return implied | dict(record.settings)


def _names(pipeline: Pipeline) -> dict[str, str]:
    """Return the name in `_FORMER` of each table that every pipeline has."""
    return {"model": pipeline.model.name, "method": pipeline.method.name, "ensemble": "ensemble"}


def _filled(table: Settings, values: dict[str, Any]) -> Any:
    left_out = type(table).model_fields.keys() - table.model_fields_set
    return table.model_copy(update={key: value for key, value in values.items() if key in left_out})
