"""Lets Zarr read and write chunks through functions of ours, so that all files are written in one way."""

import asyncio
from collections.abc import Callable
from typing import Any, NoReturn

from zarr.abc.store import Store
from zarr.core.buffer import Buffer, BufferPrototype


class Chunks(Store):
    supports_writes = True
    supports_deletes = supports_listing = False

    def __init__(self, get: Callable[[str], bytes | None], put: Callable[[str, memoryview], None]) -> None:
        super().__init__()
        self._get, self._put = get, put

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(self, key: str, prototype: BufferPrototype, byte_range: Any = None) -> Buffer | None:
        assert byte_range is None, "only sharded arrays are read in part"
        content = await asyncio.to_thread(self._get, key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self._put, key, memoryview(value.as_numpy_array().data))

    def _unused(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError

    get_partial_values = exists = delete = list = list_prefix = list_dir = _unused
