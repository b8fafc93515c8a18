import spatialda as sda
from benchmarks.hemisphere_skill import rank_correlations
from spatialda.demo import hemisphere


def test_assimilation_beats_the_open_loop_and_the_satellite_alone(tmp_path):
    truth = hemisphere.write_inputs(tmp_path, bounds=[60, 42, 70, 52])
    maps = sda.run(tmp_path / "hemisphere.toml", overrides={"output.store": tmp_path / "run.zarr"}).maps
    table = rank_correlations(tmp_path, truth, {"open loop": maps.swe_open_loop, "analysis": maps.swe})
    assert list(table.idxmax()) == ["analysis", "analysis"]
