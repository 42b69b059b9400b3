"""Reading past a header key that is not UTF-8.

aiokafka cannot decode such a record, and so never delivers it or anything behind it. This
fetches the same bytes and runs aiokafka's own Python parser over them with a lenient decode.
"""

from typing import Any

from aiokafka import ConsumerRecord, TopicPartition, errors
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy

_FETCH_BYTES = 2**18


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


async def fetch_leniently(
    client: Any, partition: TopicPartition, offset: int
) -> tuple[list[ConsumerRecord], int]:
    """The next committed records from `offset` on, and the offset after them."""
    wanted = [(partition.topic, [(partition.partition, offset, _FETCH_BYTES)])]
    request = FetchRequest(0, 0, _FETCH_BYTES, READ_COMMITTED, wanted)
    answer = await client.send(client.cluster.leader_for_partition(partition), request)
    _, code, *rest = answer.topics[0][1][0]
    if code:
        raise errors.for_code(code)(partition)
    aborted = rest[-3 if answer.API_VERSION >= 11 else -2]
    records = PartitionRecords(
        partition, _Records(rest[-1] or b""), aborted, offset, None, None, True, READ_COMMITTED
    )
    return list(records), records.next_fetch_offset
