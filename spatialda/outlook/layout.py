"""An outlook is a store without checkpoints, and with some maps that hold for all its days together."""

from dataclasses import asdict, dataclass
from datetime import date

from spatialda.cycle.setup import Setup
from spatialda.cycle.stations import Stations
from spatialda.grid.domain import Grid
from spatialda.pipeline import Pipeline
from spatialda.planning.contents import root_attributes
from spatialda.store.layout import FORCING_COLUMN, Layout
from spatialda.store.manifest import OUTLOOK, Manifest, Record
from spatialda.variables import AMOUNTS, VARIABLES

_NAMES = {"peak_swe": "peak snow water equivalent", "runoff_sum": "summed runoff"}
_FORMS = {
    "": "{}",
    "_spread": "standard deviation of {}",
    "_quantile": "quantile of {}",
    "_ensemble_spread": "standard deviation of {}, less the part that goes with a place's lasting error",
    "_normal": "normal {}",
    "_percent": "{} as a percentage of normal",
    "_percent_quantile": "quantile of {} as a percentage of normal",
}


@dataclass(frozen=True)
class Origin:
    """What an outlook was made from. It is kept in the attributes, each name after `outlook_`."""

    store: str
    start: str
    """The day at whose end the members were taken."""
    weather: str
    normal: str


def contents(
    pipeline: Pipeline, setup: Setup, grid: Grid | None, tile: int, stations: Stations, origin: Origin, record: Record
) -> tuple[Layout, Manifest]:
    widened, has_normal = setup.uncertainty is not None, bool(origin.normal)
    daily = _daily(setup, widened, has_normal)
    totals = _totals(date.fromisoformat(origin.start), widened, has_normal)
    members = tuple(f"{name}_members" for name in stations.variables)
    layout = Layout(
        grid=grid,
        tile=tile,
        members=setup.ensemble.size,
        stations=len(stations.static),
        quantiles=setup.quantiles,
        winters=(),
        rescalings=(),
        maps=(*daily, *totals),
        attrs=daily | totals,
        station_series=(*(name for name in stations.variables if name not in daily), *members, "weight"),
        state={},
        station_state={},
        by_member=frozenset({"weight", *members}),
        state_by_member=frozenset(),
        fingerprints=FORCING_COLUMN + 1,
    )
    arrays = layout.arrays()
    for array in (array for path, array in arrays.items() if path.rpartition("/")[2] in totals):
        for along_time in array["dimension_names"], array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"]:
            del along_time[0]
    own = {f"{OUTLOOK}_{key}": text for key, text in asdict(origin).items()}
    return layout, Manifest(root_attributes(pipeline) | own, arrays, record)


def _daily(setup: Setup, widened: bool, has_normal: bool) -> dict[str, dict[str, str]]:
    found = {"snow_cover": VARIABLES["snow_cover"].attrs}
    for name in (*AMOUNTS, "runoff"):
        forms = ["_spread", *["_quantile"] * (name in (*setup.amounts, "runoff"))]
        forms += ["_ensemble_spread"] * (widened and name in AMOUNTS)
        forms += {"swe": ["_normal", "_percent"], "runoff": ["_normal"]}.get(name, []) * has_normal
        found |= {name: VARIABLES[name].attrs} | _about(name, VARIABLES[name].long_name, VARIABLES[name].units, forms)
    return found


def _totals(start: date, widened: bool, has_normal: bool) -> dict[str, dict[str, str]]:
    forms = ["", "_spread", "_quantile", *["_ensemble_spread"] * widened]
    forms += ["_normal", "_percent_quantile"] * has_normal
    found = {key: attrs for name, text in _NAMES.items() for key, attrs in _about(name, text, "mm", forms).items()}
    found |= _about("melt_out", "melt-out date", f"days since {start}", ["_quantile", *["_normal"] * has_normal])
    return found | {"melt_out_probability": {"long_name": "probability of melt-out by the last day", "units": "1"}}


def _about(name: str, text: str, units: str, forms: list[str]) -> dict[str, dict[str, str]]:
    return {
        name + form: {"long_name": _FORMS[form].format(text), "units": "%" if "percent" in form else units}
        for form in forms
    }
