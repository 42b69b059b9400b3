"""Checking that the three topics keep their records, and take ours."""

from collections.abc import Iterator
from contextlib import contextmanager

from aiokafka import errors

from costbank.kafka.connection.cluster import Cluster, refuse_if_permanent
from costbank.kafka.connection.settings import KafkaSettings
from costbank.runtime.status import Status
from costbank_events.errors import Fault


class Compacted(Fault):
    """A topic keeps only the last record of each key, which would lose events."""

    def __init__(self, topic: str) -> None:
        super().__init__(
            f"the topic {topic} is compacted, so Kafka drops all but the last record of each "
            "book. Set its cleanup.policy to delete"
        )


async def check_retention(cluster: Cluster, name: str, status: Status) -> None:
    """Refuse a compacted topic, and warn of one whose records expire."""
    settings = await cluster.configuration(name)
    if "cleanup.policy" not in settings:
        status.warn_once(
            "the broker does not show a topic's configuration. Check by hand that it is not "
            "compacted and has no retention limit, or grant DescribeConfigs",
            topic=name,
        )
    elif "compact" in settings["cleanup.policy"]:
        raise Compacted(name)
    for setting in ("retention.ms", "retention.bytes"):
        if settings.get(setting, "-1") != "-1":
            status.warn_once(
                f"a topic's records expire: its {setting} is {settings[setting]}, and not -1",
                topic=name,
            )


class UnknownBrokerError(errors.KafkaError):  # type: ignore[misc]
    """The broker has refused a record, with a code that the client does not know."""


@contextmanager
def sending_to(topic: str, settings: KafkaSettings) -> Iterator[None]:
    """Sorts the errors of a send into those that last and those that may pass."""
    try:
        yield
    except (errors.UnknownError, errors.CorruptRecordException) as error:
        raise UnknownBrokerError(f"the broker refuses what is sent to {topic} ({error})") from None
    except errors.KafkaError as error:
        refuse_if_permanent(error, settings, topic)
        raise
