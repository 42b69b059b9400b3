"""Where the broker is, and how to reach it."""

import os
import re
import ssl
from dataclasses import dataclass, field
from typing import Any, Final

from costbank_events.errors import Refusal, quoted

DEFAULT_TOPIC: Final = "costbank.events"
TIMEOUT: Final = 20
"""Seconds after which a broker that has not answered counts as down."""

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN", "OAUTHBEARER")


def _setting(name: str, choices: tuple[str, ...] = ()) -> str:
    value = os.environ.get(f"COSTBANK_KAFKA_{name}", "")
    if not choices:
        return value
    if value and value.upper() not in choices:
        raise Refusal(f"COSTBANK_KAFKA_{name} must be one of {', '.join(choices)}")
    return value.upper()


@dataclass(frozen=True)
class KafkaSettings:
    """The brokers, the credentials, and the events topic, from which other names derive."""

    servers: str
    topic: str
    protocol: str = "PLAINTEXT"
    mechanism: str = _MECHANISMS[0]
    username: str = ""
    password: str = field(default="", repr=False)
    tls: ssl.SSLContext | None = None
    tokens: Any = field(default=None, repr=False)
    """For OAUTHBEARER."""

    @classmethod
    def load(cls, servers: str | None = None, topic: str | None = None) -> "KafkaSettings":
        """What is not given comes from the environment. Secrets come from nowhere else."""
        servers = servers or os.environ.get("COSTBANK_KAFKA", "")
        topic = topic or os.environ.get("COSTBANK_TOPIC") or DEFAULT_TOPIC
        if not servers:
            raise Refusal("no broker is set: give --kafka HOST:PORT, or set COSTBANK_KAFKA")
        host = r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:[0-9]{1,5})?"
        if not re.fullmatch(rf"{host}(, ?{host})*", servers):
            # Not quoted back, since a URL may hold a password.
            raise Refusal("the brokers must be written as HOST:PORT, with commas between them")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,230}", topic):
            raise Refusal(f"{quoted(topic)} is not a topic's name")
        username, password = _setting("USERNAME"), _setting("PASSWORD")
        # A password goes over TLS unless the operator says otherwise.
        mechanism = _setting("MECHANISM", _MECHANISMS) or _MECHANISMS[0]
        tokens = None
        if mechanism == "OAUTHBEARER":
            from costbank.kafka.connection.oauth import TokenProvider

            where = _setting("TOKEN_FILE"), _setting("TOKEN_URL"), _setting("TOKEN_SCOPE")
            tokens = TokenProvider(*where, _setting("SASL_EXTENSIONS"), username, password)
        elif _setting("SASL_EXTENSIONS"):
            raise Refusal("COSTBANK_KAFKA_SASL_EXTENSIONS goes only with the mechanism OAUTHBEARER")
        implied = (
            "SASL_SSL" if username or tokens else "SSL" if _setting("CA_FILE") else "PLAINTEXT"
        )
        protocol = _setting("PROTOCOL", _PROTOCOLS) or implied
        if protocol.startswith("SASL") and not (tokens or (username and password)):
            raise Refusal(f"{protocol} needs COSTBANK_KAFKA_USERNAME and COSTBANK_KAFKA_PASSWORD")
        tls = _tls() if protocol.endswith("SSL") else None
        return cls(
            servers.replace(" ", ""), topic, protocol, mechanism, username, password, tls, tokens
        )

    @property
    def dead_letter_topic(self) -> str:
        return f"{self.topic}.dead-letter"

    @property
    def feed_topic(self) -> str:
        return f"{self.topic}.accepted"

    @property
    def transactional_id(self) -> str:
        return f"{self.topic}.writer"

    @property
    def group(self) -> str:
        return f"{self.topic}.ledger"

    def connection_options(self) -> dict[str, Any]:
        """For one connection of aiokafka."""
        options = {"security_protocol": self.protocol, "ssl_context": self.tls}
        if self.protocol.startswith("SASL"):
            options["sasl_mechanism"] = self.mechanism
            options["sasl_plain_username"] = self.username
            options["sasl_plain_password"] = self.password
            options["sasl_oauth_token_provider"] = self.tokens
        return {"client_id": "costbank", "request_timeout_ms": TIMEOUT * 1000, **options}

    def client_options(self) -> dict[str, Any]:
        """For any client of aiokafka."""
        return {"bootstrap_servers": self.servers, **self.connection_options()}


def _tls() -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=_setting("CA_FILE") or None)
        if certificate := _setting("CERT_FILE"):
            context.load_cert_chain(certificate, _setting("KEY_FILE") or None)
    except OSError as error:
        raise Refusal(
            f"the TLS files that COSTBANK_KAFKA_*_FILE name cannot be read: {error}"
        ) from None
    return context
