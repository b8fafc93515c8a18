import numpy as np
import pandas as pd
import pytest

from spatialda.errors import InputError
from spatialda.observations.conversion import FEATURES, DensityNetwork
from spatialda.observations.density import sturm_density
from spatialda.observations.density_training import Pairs, train
from spatialda.observations.settings import Source
from spatialda.observations.tables import read_source
from spatialda.variables import Status
from tests.cases import stations


@pytest.fixture
def network(tmp_path):
    random = np.random.default_rng(0)
    weights = [random.normal(0, 1, (FEATURES, 5)).tolist(), random.normal(0, 20, (5, 1)).tolist()]
    made = DensityNetwork(least=[-2] * FEATURES, greatest=[2] * FEATURES, weights=weights, biases=[[0.1] * 5, [300]])
    (tmp_path / "network.json").write_text(made.model_dump_json())
    return tmp_path / "network.json"


def test_a_run_assimilates_depth_as_swe_by_its_class(case):
    table = stations("A", 2).drop(columns="swe_mm")
    found = case.run({"observations": [{"path": table, "from_depth": {"snow_class": "maritime"}}], "grid": None})
    day, depth = "2016-12-01", table.set_index(["station", "date"]).snow_depth_m["A1", "2016-12-01"]
    report = found.stations.sel(station="A1", time=day)
    assert report.swe_observed == pytest.approx(depth * sturm_density(depth, day, "maritime"))
    assert report.swe_status == Status.USED


def test_the_network_is_two_matrix_products(network):
    loaded, inputs = DensityNetwork.load(str(network)), np.random.default_rng(1).uniform(-2, 2, (50, FEATURES))
    hidden = np.maximum(inputs / 2 @ np.array(loaded.weights[0]) + 0.1, 0)
    np.testing.assert_allclose(loaded.density(inputs), (hidden @ np.array(loaded.weights[1]))[:, 0] + 300)


def test_a_converted_value_depends_on_neither_later_days_nor_other_stations(network):
    table = stations("A", 2)
    part = table[(table.station == "A2") & (table.date < "2016-12-01")]
    whole, alone = (read_source(Source(path=rows, from_depth={"network": network})) for rows in (table, part))
    assert whole.value[part.index].tolist() == alone.value.tolist()


def test_a_file_that_is_no_network_is_refused_and_never_overwritten(cli, case, network):
    network.write_text(network.read_text().replace("[300.0]", "[300.0, 1]"))
    with pytest.raises(InputError, match="not a density network"):
        read_source(Source(path=stations("A", 2), from_depth={"network": network}))
    table = case.folder / "assimilated.csv"
    status, _, errors = cli("train-density", table, "-o", table)
    assert status == 2 and "Choose another name" in errors


def test_training_finds_a_density_that_no_class_has(cli, case):
    table = stations("A", 2, count=6)
    table.assign(swe_mm=table.snow_depth_m * 450).to_csv(path := case.folder / "pairs.csv", index=False)
    assert "training needs 200" in cli("train-density", path, "-o", case.folder / "n.json", "--until", "2016-11-10")[2]
    status, out, _ = cli("train-density", path, "-o", case.folder / "n.json")
    assert status == 0 and "1 of 6 stations set aside" in out
    converted = read_source(Source(path=path, from_depth={"network": case.folder / "n.json"}))
    np.testing.assert_allclose(converted.value, table.snow_depth_m * 450, rtol=0.1, atol=10)


def test_the_network_beats_every_class_at_other_stations_in_later_winters(real_data):
    folder, last = real_data / "colorado", pd.Timestamp("2012-09-30")
    learned = train(Pairs.read(Source(path=folder / "assimilated.csv"), last.date()))
    withheld = Pairs.read(Source(path=folder / "withheld.csv"))
    later = withheld[withheld.rows.date > last]
    assert later.rmse(learned.density(later.features)) < 0.8 * later.best_class()[1]
