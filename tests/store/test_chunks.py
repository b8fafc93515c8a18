import json

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from zarr.core.buffer import cpu

from spatialda.store.chunks import ChunkedArray
from spatialda.store.files import Files
from tests.cases import Case

spans = st.builds(slice, st.integers(0, 40), st.integers(0, 50))


@pytest.fixture(scope="module")
def arrays(tmp_path_factory):
    manifest = Files.at(Case.write(tmp_path_factory.mktemp("case")).run({"grid.tile": 4}).store).manifest()
    return {path: manifest.array(path) for path in manifest.arrays}


@given(
    path=st.sampled_from(["swe_quantile", "stations/swe_status", "stations/swe_members", "stations/station", "crs"]),
    writes=st.lists(st.lists(spans | st.integers(0, 4), max_size=3), min_size=1, max_size=4),
)
def test_any_writes_read_back_as_in_numpy_here_and_in_zarr(arrays, path, writes):
    metadata, files = arrays[path], {}
    ours = ChunkedArray("a", metadata, files.get, files.__setitem__)
    expected, random = ours[...], np.random.default_rng(0)
    for index in (tuple(index[: expected.ndim]) for index in writes):
        values = random.integers(1, 99, np.shape(expected[index])).astype(str if expected.dtype == object else "i1")
        ours[index] = values
        expected[index] = values
        np.testing.assert_array_equal(ours[index], expected[index])
    files["a/zarr.json"] = json.dumps(metadata).encode()
    store = zarr.storage.MemoryStore({key: cpu.Buffer.from_bytes(content) for key, content in files.items()})
    np.testing.assert_array_equal(zarr.open_array(store, path="a")[...].tolist(), expected.tolist())
    np.testing.assert_array_equal(ours[...], expected)
