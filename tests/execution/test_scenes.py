from datetime import date

import numpy as np
import pytest

from spatialda.dates import days_from
from spatialda.execution import scenes
from spatialda.execution.scheduler import Threads
from spatialda.pipeline import Pipeline
from spatialda.planning.plan import make_plan
from tests import cases
from tests.scenes import lat_lon_maps

DAYS = days_from(date(2016, 11, 1), date(2016, 11, 7))


@pytest.mark.parametrize(("most_cells", "reads"), [(10**6, 1), (3 * 99, 3), (1, 7)])
def test_a_block_gets_its_own_cells_of_every_day_and_no_others(case, most_cells, reads, monkeypatch):
    heights, values = cases.elevation(), np.random.default_rng(0).uniform(0, 300, (7, 9, 11))
    pipeline = Pipeline(
        grid={"elevation": heights, "tile": 5},
        forcing={"path": cases.forcing(DAYS[0], DAYS[-1])},
        observations=[{"path": lat_lon_maps(values, heights.lat.values, heights.lon.values, DAYS)}],
        method={"name": "pbs"},
        output={"store": case.folder / "unwritten.zarr"},
    )
    plan = make_plan(pipeline)
    monkeypatch.setattr(scenes, "MOST_CELLS_PER_READ", most_cells)
    tasks = scenes.SceneTasks(plan.imagery, DAYS)
    keys = [tasks.at(index, static) for index, (_, static) in enumerate(plan.blocks)]
    results = Threads(2)(tasks.graph)

    assert [outcome.day for outcome in results[scenes.OUTCOMES]] == DAYS
    for (block, static), own in zip(plan.blocks, keys, strict=True):
        days = [day for key in own for day in results[key]]
        assert len(own) == reads and {day.seen[0].values.size for day in days} == {block.land.sum()}
        wanted = values[:, block.rows, block.columns][:, block.land]
        np.testing.assert_allclose([day.values(0, static.cells[::-1]) for day in days], wanted[:, ::-1], rtol=1e-4)
