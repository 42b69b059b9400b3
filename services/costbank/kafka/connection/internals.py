"""Every use of a private name of aiokafka, each with its reason. FastStream's are not used.

`tests/kafka/test_library_defaults.py` fails if one of them stops working, or is no longer needed.
"""

from typing import Any

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy


def never_create_topics(client: AIOKafkaClient) -> None:
    """Asked about a topic by name, a broker may create it with its defaults, under which records
    expire. aiokafka has no setting against that, so it is made to ask about all topics."""
    update = client._metadata_update
    client._metadata_update = lambda cluster, _topics: update(cluster, None)


def client_of(consumer: AIOKafkaConsumer) -> AIOKafkaClient:
    """A producer's is public, and a consumer's is not."""
    return consumer._client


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


def read_leniently(
    partition: TopicPartition, offset: int, content: bytes, aborted: Any
) -> tuple[list[ConsumerRecord], int]:
    """The committed records of a fetch, and the offset after them.

    aiokafka cannot decode a header's key that is not UTF-8, and so never delivers that record or
    anything behind it. This is its own Python parser, with a lenient decode.
    """
    records = PartitionRecords(
        partition, _Records(content), aborted, offset, None, None, True, READ_COMMITTED
    )
    return list(records), records.next_fetch_offset
