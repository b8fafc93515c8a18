"""Arrays that wait in the store, because memory is short."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from uuid import uuid4

import numpy as np

from spatialda.arrays import Array
from spatialda.errors import SpatialdaError
from spatialda.store.access import Token
from spatialda.store.files import DeletionDenied


class SpilledArrays(Mapping[str, Array]):
    """Any worker can read it. Its files lie in the writer's own folder, so they go however the window ends."""

    def __init__(self, token: Token, arrays: Mapping[str, Array]) -> None:
        self._token = token
        self._files = {name: (f"{token.folder}/{uuid4().hex}", a.shape, a.dtype) for name, a in arrays.items()}
        for name, (file, _, _) in self._files.items():
            token.put(file, _bytes_of(arrays[name]), durable=False)

    def __getitem__(self, name: str) -> Array:
        file, shape, dtype = self._files[name]
        values = np.empty(shape, dtype)
        if not self._token.files.get_into(file, _bytes_of(values)):
            self._token.check()
            raise SpatialdaError(f"{self._token.files.location}/{file} was removed while it was needed. Run again.")
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def overwrite(self, arrays: Mapping[str, Array]) -> None:
        """Give the same arrays new values."""
        for name, (file, _, _) in self._files.items():
            self._token.overwrite(file, _bytes_of(arrays[name]))

    def discard(self) -> None:
        for file, _, _ in self._files.values():
            with suppress(DeletionDenied):
                self._token.files.delete(file)


def _bytes_of(values: Array) -> memoryview:
    return np.ascontiguousarray(values).ravel().view(np.uint8).data
