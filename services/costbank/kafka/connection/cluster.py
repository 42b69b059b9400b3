"""Reaching the cluster, and asking about and creating topics."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, Final, NamedTuple

from aiokafka import AIOKafkaClient, AIOKafkaProducer, ConsumerRecord, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

from costbank.kafka.connection.internals import never_create_topics, read_leniently
from costbank.kafka.connection.metadata import TopicRequest
from costbank.kafka.connection.settings import TIMEOUT, KafkaSettings
from costbank_events.errors import Refusal

OUTAGES: Final = (errors.KafkaError, OSError)
"""What the client raises while a broker is away. A timeout is an `OSError`."""
MAX_MESSAGE_BYTES: Final = 8 * 2**20

_FETCH_BYTES = 2**18
_DENIALS = (
    errors.AuthenticationFailedError,
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)


_LASTING = (
    (
        (errors.TopicAuthorizationFailedError, errors.ClusterAuthorizationFailedError),
        "the broker does not let this user read or write {topic}. Mend its access rules",
    ),
    (
        errors.TransactionalIdAuthorizationFailed,
        "the broker does not let this user write with the transactional id {id}. Mend its access "
        "rules",
    ),
    (
        (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError),
        "the broker refuses a message for {topic}; raise its max.message.bytes",
    ),
    (
        (
            errors.IncompatibleBrokerVersion,
            errors.UnsupportedVersionError,
            errors.UnsupportedForMessageFormatError,
        ),
        "the broker lacks something that is needed for {topic}, such as transactions",
    ),
    (
        (
            errors.InvalidTopicError,
            errors.PolicyViolationError,
            errors.InvalidTimestampError,
            errors.InvalidTransactionTimeout,
        ),
        "the broker's settings do not allow what is sent to {topic}",
    ),
)
_KEEP_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}


class Topic(NamedTuple):
    """A topic's identity and partitions, as the broker last gave them."""

    name: str
    id: str
    """'' if the broker is too old to have topic ids."""
    leaders: dict[int, tuple[int, int]]
    """By partition, its leader and that leader's epoch. A log can be cut only when these change."""

    @property
    def partitions(self) -> list[int]:
        return sorted(self.leaders)


class TopicChanged(ConnectionError):
    """A topic is no longer as it was when the session began. A new session finds out how."""


def reason(error: BaseException, seconds: int = TIMEOUT) -> str:
    """Why the broker could not be used, in words for the operator."""
    if "Unable to bootstrap" in str(error):
        return "no broker answers at that address"
    return str(error) or f"no answer within {seconds} seconds"


def lasting_cause(error: BaseException, settings: KafkaSettings, topic: str = "") -> str:
    """The cause and its remedy, if waiting and trying again cannot mend an error; or else ''."""
    cause: BaseException | None = error
    while cause is not None:
        for kinds, remedy in _LASTING:
            if isinstance(cause, kinds):
                where = topic or f"the topics named {settings.topic}*"
                said = remedy.format(topic=where, id=settings.transactional_id)
                return f"{said} ({type(cause).__name__})"
        cause = cause.__cause__
    return ""


def refuse_if_permanent(error: BaseException, settings: KafkaSettings, topic: str = "") -> None:
    if cause := lasting_cause(error, settings, topic):
        raise Refusal(cause) from None


async def _explain(settings: KafkaSettings) -> None:
    """aiokafka reports a wrong password as a broker that is down. One connection tells which."""
    for host, port, _ in collect_hosts(settings.servers):
        try:
            (await create_conn(host, port, **settings.connection_options())).close()
        except _DENIALS:
            raise Refusal(
                f"authentication failed: the broker refused the user {settings.username!r} with "
                f"{settings.mechanism}. Check the name, the password or token, and the mechanism"
            ) from None
        except ssl.SSLCertVerificationError as error:
            raise Refusal(
                f"the broker's TLS certificate is not trusted ({error.verify_message}); "
                "name its authority with COSTBANK_KAFKA_CA_FILE"
            ) from None
        except OUTAGES:
            continue


@asynccontextmanager
async def running(client: Any, start: str = "start", stop: str = "stop") -> AsyncIterator[Any]:
    """Start and stop a client of aiokafka. Neither may hang, as both can when a broker is gone."""
    try:
        async with asyncio.timeout(TIMEOUT):
            await getattr(client, start)()
        yield client
    finally:
        with suppress(*OUTAGES):
            await asyncio.wait_for(getattr(client, stop)(), 3)


@asynccontextmanager
async def connect(settings: KafkaSettings) -> AsyncIterator["Cluster"]:
    """Refuses at once what waiting cannot mend, such as a wrong password."""
    connected = False
    try:
        client = AIOKafkaClient(**settings.client_options())
        async with running(client, "bootstrap", "close"):
            connected = True
            yield Cluster(settings, client)
    except errors.KafkaConnectionError:
        if not connected:
            await _explain(settings)
        raise
    except errors.KafkaError as error:
        refuse_if_permanent(error, settings)
        raise


class Cluster:
    """A connection to the brokers, for asking about topics and making producers."""

    def __init__(self, settings: KafkaSettings, client: AIOKafkaClient) -> None:
        self.settings = settings
        self.client = client

    async def topic(self, name: str) -> Topic | None:
        """None if it does not exist. Asking never creates it."""
        node = self.client.get_random_node()
        try:
            code, _, topic_id, _, partitions, *_ = (
                await self.client.send(node, TopicRequest(name))
            ).topics[0]
        except (NotImplementedError, errors.IncompatibleBrokerVersion):
            # aiokafka raises either when the broker is too old for this request.
            request, topic_id = MetadataRequest([name], allow_auto_topic_creation=False), b""
            code, *_, partitions = (await self.client.send(node, request)).topics[0]
        if code == errors.UnknownTopicOrPartitionError.errno:
            return None
        if code:
            raise errors.for_code(code)(name)
        leaders = {p[1]: (p[2], p[3] if topic_id else 0) for p in partitions}
        return Topic(name, topic_id.hex() if any(topic_id) else "", leaders)

    async def check_unchanged(self, topic: Topic) -> None:
        if await self.topic(topic.name) != topic:
            raise TopicChanged(f"the topic {topic.name} has changed")

    async def send(self, node: int, request: Any, *, apart: bool = False) -> Any:
        """`apart` uses a connection of its own, so that it waits for no other request."""
        if node < 0:
            raise errors.LeaderNotAvailableError
        if not self.client.cluster.broker_metadata(node):
            await self.client.force_metadata_update()
        return await self.client.send(node, request, group=int(apart))

    async def offsets(self, topic: Topic, *, committed: bool = False) -> dict[int, range]:
        """For each partition, the offsets that it holds; or with `committed`, those that lie
        before any open transaction."""

        async def offset(number: int, which: int) -> int:
            request = OffsetRequest(-1, int(committed), [(topic.name, [(number, which)])])
            answer = await self.send(topic.leaders[number][0], request)
            _, code, _, found, *_ = answer.topics[0][1][0]
            if code:
                raise errors.for_code(code)(topic.name)
            return int(found)

        return {n: range(await offset(n, -2), await offset(n, -1)) for n in topic.partitions}

    async def fetch_bytes(self, topic: Topic, number: int, offset: int) -> tuple[bytes, Any]:
        """Batches from `offset` on as the broker stores them, and the aborted transactions."""
        wanted = [(topic.name, [(number, offset, _FETCH_BYTES)])]
        request = FetchRequest(0, 0, _FETCH_BYTES, 1, wanted)
        answer = await self.send(topic.leaders[number][0], request)
        _, code, *rest = answer.topics[0][1][0]
        if code:
            raise errors.for_code(code)(topic.name)
        return rest[-1] or b"", rest[-3 if answer.API_VERSION >= 11 else -2]

    async def fetch(
        self, topic: Topic, number: int, offset: int
    ) -> tuple[list[ConsumerRecord], int]:
        """A few committed records from `offset` on, and the offset after them. With no records,
        all before that offset is transactions' markers and aborted records."""
        fetched = await self.fetch_bytes(topic, number, offset)
        return read_leniently(TopicPartition(topic.name, number), offset, *fetched)

    async def ensure_topic(self, name: str, *, outgoing: bool = False) -> Topic:
        """A missing topic is made with up to three replicas, and keeps its records for ever."""
        if topic := await self.topic(name):
            return topic
        replicas = min(3, len(self.client.cluster.brokers()))
        configs = _KEEP_FOR_EVER | {"min.insync.replicas": str(max(1, replicas - 1))}
        configs |= {"max.message.bytes": str(MAX_MESSAGE_BYTES)} if outgoing else {}
        async with self._admin() as admin:
            answer = await admin.create_topics([NewTopic(name, 1, replicas, topic_configs=configs)])
        _, code, message = answer.topic_errors[0]
        if code in (errors.TopicAuthorizationFailedError.errno, errors.PolicyViolationError.errno):
            raise Refusal(f"the topic {name} does not exist, and cannot be created: {message}")
        if code not in (0, errors.TopicAlreadyExistsError.errno):
            raise errors.for_code(code)(message)
        async with asyncio.timeout(TIMEOUT):
            while True:
                with suppress(
                    errors.NotLeaderForPartitionError,
                    errors.UnknownTopicOrPartitionError,
                    errors.LeaderNotAvailableError,
                ):
                    if (topic := await self.topic(name)) and await self.offsets(topic):
                        return topic
                await asyncio.sleep(0.05)

    async def configuration(self, name: str) -> dict[str, str]:
        """How a topic drops and limits records. Empty if the broker does not show it."""
        wanted = dict.fromkeys([*_KEEP_FOR_EVER, "max.message.bytes"])
        resource = ConfigResource(ConfigResourceType.TOPIC, name, wanted)
        async with self._admin() as admin:
            try:
                (answer,) = await admin.describe_configs([resource])
            except (errors.IncompatibleBrokerVersion, NotImplementedError):
                return {}
        code, *_, configs = answer.resources[0]
        if code == errors.UnknownTopicOrPartitionError.errno:
            raise TopicChanged(f"the topic {name} is gone")
        return {config[0]: config[1] for config in configs if config[1]}

    def _admin(self) -> Any:
        return running(AIOKafkaAdminClient(**self.settings.client_options()), stop="close")

    def producer(self, **options: Any) -> Any:
        """Idempotence brings acks from all in-sync replicas, and order through retries."""
        options |= self.settings.client_options()
        producer = AIOKafkaProducer(enable_idempotence=True, **options)
        never_create_topics(producer.client)
        return running(producer)


async def until_first_ends(*jobs: Any) -> None:
    """Run coroutines until one of them ends, and end as it did."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        first = next(task for task in tasks if task.done())
    finally:
        # A library may swallow one cancellation.
        while left := [task for task in tasks if task.cancel()]:
            await asyncio.wait(left, timeout=5)
        await asyncio.gather(*tasks, return_exceptions=True)
    first.result()
