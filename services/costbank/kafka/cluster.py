"""Reaching the cluster, and asking about and creating topics."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, Final, NamedTuple

from aiokafka import AIOKafkaClient, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from costbank.kafka.metadata import TopicRequest
from costbank.kafka.settings import TIMEOUT, KafkaSettings
from costbank_events.errors import Refusal

OUTAGES: Final = (errors.KafkaError, OSError)
"""What the client raises while a broker is away. A timeout is an `OSError`."""
MAX_MESSAGE_BYTES: Final = 8 * 2**20

_DENIALS = (
    errors.AuthenticationFailedError,
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)


class Topic(NamedTuple):
    id: str
    """'' if the broker is too old to have topic ids."""
    partitions: list[int]


def reason(error: BaseException) -> str:
    return str(error) or f"no answer within {TIMEOUT} seconds"


async def _explain(settings: KafkaSettings) -> None:
    """aiokafka reports a wrong password as a broker that is down. One connection tells which."""
    for host, port, _ in collect_hosts(settings.servers):
        try:
            (await create_conn(host, port, **settings.connection_options())).close()
        except _DENIALS:
            raise Refusal(
                f"authentication failed: the broker refused the user {settings.username!r} with "
                f"{settings.mechanism}. Check the user name, the password and the mechanism"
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
    except errors.TopicAuthorizationFailedError as error:
        raise Refusal(f"the broker does not let this user use a topic: {error}") from None


class Cluster:
    def __init__(self, settings: KafkaSettings, client: AIOKafkaClient) -> None:
        self.settings = settings
        self._client = client

    async def topic(self, name: str) -> Topic | None:
        node = self._client.get_random_node()
        try:
            code, _, topic_id, _, partitions, *_ = (
                await self._client.send(node, TopicRequest(name))
            ).topics[0]
        except (NotImplementedError, errors.IncompatibleBrokerVersion):
            # aiokafka raises either when the broker is too old for this request.
            request, topic_id = MetadataRequest([name], allow_auto_topic_creation=False), b""
            code, *_, partitions = (await self._client.send(node, request)).topics[0]
        if code == errors.UnknownTopicOrPartitionError.errno:
            return None
        if code:
            raise errors.for_code(code)(name)
        return Topic(topic_id.hex() if any(topic_id) else "", sorted(p[1] for p in partitions))

    async def ensure_topic(self, name: str, *, outgoing: bool = False) -> Topic:
        """A missing topic is made with up to three replicas, and keeps its records for ever."""
        if topic := await self.topic(name):
            return topic
        replicas = min(3, len(self._client.cluster.brokers()))
        configs = {"retention.ms": "-1", "min.insync.replicas": str(max(1, replicas - 1))}
        configs |= {"max.message.bytes": str(MAX_MESSAGE_BYTES)} if outgoing else {}
        async with self._admin() as admin:
            answer = await admin.create_topics([NewTopic(name, 1, replicas, topic_configs=configs)])
        _, code, message = answer.topic_errors[0]
        if code in (errors.TopicAuthorizationFailedError.errno, errors.PolicyViolationError.errno):
            raise Refusal(f"the topic {name} does not exist, and cannot be created: {message}")
        if code not in (0, errors.TopicAlreadyExistsError.errno):
            raise errors.for_code(code)(message)
        async with asyncio.timeout(TIMEOUT):
            while not (topic := await self.topic(name)):
                await asyncio.sleep(0.05)
        return topic

    async def is_compacted(self, name: str) -> bool:
        """False if this user may not read the topic's settings."""
        resource = ConfigResource(ConfigResourceType.TOPIC, name, {"cleanup.policy": None})
        async with self._admin() as admin:
            (answer,) = await admin.describe_configs([resource])
        return any("compact" in (config[1] or "") for config in answer.resources[0][4])

    def _admin(self) -> Any:
        return running(AIOKafkaAdminClient(**self.settings.client_options()), stop="close")

    def producer(self, **options: Any) -> Any:
        """Idempotence brings acks from all in-sync replicas, and order through retries."""
        return running(
            AIOKafkaProducer(enable_idempotence=True, **options, **self.settings.client_options())
        )
