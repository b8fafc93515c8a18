"""What a run keeps in its store."""

from datetime import date

from spatialda.cycle import leave_out
from spatialda.cycle.screening import screening_state
from spatialda.cycle.setup import Setup
from spatialda.cycle.stations import Stations
from spatialda.pipeline import Pipeline
from spatialda.planning.climatologies import stored_names
from spatialda.planning.initial import ATTRIBUTES, Initial
from spatialda.planning.inputs import Inputs
from spatialda.planning.stamps import column_count
from spatialda.store.layout import Layout
from spatialda.store.manifest import COMPLETE_FROM, FORMAT_VERSION, Document, Manifest, Record
from spatialda.variables import attributes
from spatialda.version import __version__


def layout_of(
    setup: Setup, inputs: Inputs, stations: Stations, tile: int, record: Record, initial: Initial | None
) -> Layout:
    units = {name: field.units for name, field in setup.model.state.items()}
    scaling = {name: "extensive" if field.extensive else "intensive" for name, field in setup.model.state.items()}
    about = {name: attributes(name) | {"units": units.get(name, "1")} for name in setup.fields}
    free = {f"{name}_open_loop_members": attrs for name, attrs in about.items()}
    left_out = {
        name + fold: about.get(name, {})
        for fold in leave_out.fold_suffixes(setup.uncertainty)
        for name in (*about, "weight")
    }
    checked = setup.amounts if setup.uncertainty else ()
    notes = (*setup.method.memory, *(name for variable in checked for name in leave_out.note_names(variable)))
    members = (name for name in stations.series_names if name.endswith("_members"))
    return Layout(
        grid=inputs.grid,
        tile=tile,
        members=setup.ensemble.size,
        stations=len(stations.static),
        quantiles=setup.quantiles,
        winters=record.reference_winters,
        rescalings=tuple(name for pair in stored_names(stations.network.sources).values() for name in pair),
        maps=setup.maps,
        attrs=setup.method.maps,
        station_series=stations.series_names + tuple(name for each in checked for name in leave_out.series_names(each)),
        state=about
        | {name: about[name] | {"scaling": scaling[name]} for name in units}
        | {"weight": attributes("weight")}
        | {f"{name}_open_loop": about[name] for name in units},
        station_state=free
        | screening_state(stations.network.sources)
        | left_out
        | {name: attributes(name) for name in notes}
        | {"departure": {"long_name": "the last used report less the open loop, as water", "units": "mm"}}
        | {"last_report": {"long_name": "day number of the last report that was used"}},
        by_member=frozenset({"weight", *members}),
        state_by_member=frozenset({"weight", *about, *free, *left_out}),
        fingerprints=column_count(stations.network.sources),
        initial=ATTRIBUTES if initial else {},
        initial_maps=initial.maps(inputs.grid) if initial else {},
    )


def root_attributes(pipeline: Pipeline) -> Document:
    return {
        "Conventions": "CF-1.11",
        "title": pipeline.title,
        "format_version": FORMAT_VERSION,
        "spatialda_version": __version__,
        "pipeline": pipeline.model_dump_json(),
    }


def manifest_of(pipeline: Pipeline, layout: Layout, record: Record, resumed: Manifest | None) -> Manifest:
    arrays = layout.arrays()
    if resumed:
        added = {path: _added(pipeline, path, new) for path, new in arrays.items() if path not in resumed.arrays}
        arrays = {
            path: _with_first_day(array, record.next_day if path in arrays else None, is_new=path in added)
            for path, array in {**resumed.arrays, **added}.items()
        }
    return Manifest(root_attributes(pipeline), arrays, record)


def _with_first_day(array: Document, written_from: date | None, is_new: bool) -> Document:
    """Note from which day on no chunk is absent. An array that this run does not write never gets there."""
    noted = array["attributes"].get(COMPLETE_FROM)
    if written_from and not (is_new or noted):
        return array
    first = min(str(written_from), noted or str(date.max)) if written_from else str(date.max)
    return array | {"attributes": array["attributes"] | {COMPLETE_FROM: first}}


def _added(pipeline: Pipeline, path: str, array: Document) -> Document:
    """State that an earlier release did not keep reads from its checkpoints as the value that a run starts with."""
    name = path.rpartition("/")[2]
    if array["dimension_names"][:1] != ["checkpoint"] or name in screening_state(pipeline.observations):
        return array
    suffixes = ("", "_open_loop", "_open_loop_members", *leave_out.fold_suffixes(pipeline.uncertainty))
    initial = {own + suffix: field.initial for own, field in pipeline.model.state.items() for suffix in suffixes}
    return array | {"fill_value": float(initial.get(name, 0))}
