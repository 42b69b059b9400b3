"""Reading past a header key that is not UTF-8.

aiokafka cannot decode such a record, and so never delivers it or anything behind it. This
fetches the same bytes and runs aiokafka's own Python parser over them with a lenient decode.
"""

from collections.abc import Awaitable, Callable
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition, errors
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy

_FETCH_BYTES = 2**18

Send = Callable[[Any], Awaitable[Any]]
"""Sends a request to the partition's leader."""


class _LenientBytes(bytearray):
    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return _LenientBytes(item) if isinstance(index, slice) else item

    def decode(self, encoding: str = "utf-8", errors: str = "backslashreplace") -> str:
        return super().decode(encoding, errors)


class _Batch(_DefaultRecordBatchPy):  # type: ignore[misc]
    _buffer: bytearray

    def __iter__(self) -> Any:
        super().__iter__()  # decompresses
        self._buffer = _LenientBytes(self._buffer)
        return self


class _Records(_MemoryRecordsPy):  # type: ignore[misc]
    def next_batch(self) -> _Batch:
        batch = _Batch(self._next_slice)
        self._cache_next()
        return batch


async def fetch_bytes(send: Send, partition: TopicPartition, offset: int) -> tuple[bytes, Any]:
    """Whole batches from `offset` on as the broker stores them, and the aborted transactions."""
    wanted = [(partition.topic, [(partition.partition, offset, _FETCH_BYTES)])]
    answer = await send(FetchRequest(0, 0, _FETCH_BYTES, READ_COMMITTED, wanted))
    _, code, *rest = answer.topics[0][1][0]
    if code:
        raise errors.for_code(code)(partition)
    return rest[-1] or b"", rest[-3 if answer.API_VERSION >= 11 else -2]


async def fetch_leniently(
    send: Send, partition: TopicPartition, offset: int
) -> tuple[list[ConsumerRecord], int]:
    """The next committed records from `offset` on, and the offset after them."""
    content, aborted = await fetch_bytes(send, partition, offset)
    records = PartitionRecords(
        partition, _Records(content), aborted, offset, None, None, True, READ_COMMITTED
    )
    return list(records), records.next_fetch_offset
