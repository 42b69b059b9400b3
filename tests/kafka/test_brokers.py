"""Tests that need brokers of their own: ones that fail, and one that wants a password."""

import asyncio
import json
import os
import signal
import sys
import time
from base64 import b64decode, urlsafe_b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from ipaddress import ip_address
from pathlib import Path
from threading import Thread

import pytest
from aiokafka.conn import OAuthAuthenticator
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from benchmarks import faults
from costbank.kafka.connection.settings import KafkaSettings
from costbank_events import Refusal
from tests.kafka.support import LEDGER, Topic, position, reaches, rejects, roots
from tests.kafka.test_consuming import OPEN, OPENING, costs
from tests.support import REAL, party
from tools import kafka
from tools.service import Service

pytestmark = pytest.mark.usefixtures("kafka_jars")
PASSWORD, WRONG = "correct-horse", "battery-staple"


def test_it_waits_calmly_for_a_broker_that_is_down_at_the_start_or_later(tmp_path):
    cluster = kafka.Cluster(tmp_path / "kafka", kafka.free_ports(1))
    topic = Topic(cluster.servers, "events")
    with topic.serve() as service:
        service.until(lambda: service.logged("waiting for the broker"))
        assert service.get("/healthz").status_code == 503
        with cluster:
            topic.send(*OPENING)
            reaches(service, OPEN)
            cluster.stop(0)
            service.until(lambda: service.health()["status"] == "waiting_for_broker")
            assert service.get("/v1/books/b/balances").status_code == 200
            cluster.start(0)
            topic.send(*costs(3))
            reaches(service, OPEN + 3)
            service.until(lambda: service.health() == {"status": "ok", "lag": 0})
    assert len(service.log.splitlines()) < 20, service.log


def test_a_short_fault_run_loses_and_doubles_nothing(tmp_path):
    result = faults.run(tmp_path, events=8000, faults=len(faults.FAULTS), seed=2)
    assert result["acknowledged"] > 7000 and result["bad_messages"] > 30 and result["filings"]
    assert all(result[each] for each in ("closes", "by_command", "salvaged", "revoked"))
    assert {name: result[name] for name in faults.ZEROS} == dict.fromkeys(faults.ZEROS, 0)


def test_one_broker_with_kafkas_defaults_runs_with_one_warning(tmp_path, cli, monkeypatch):
    settings = {
        "transaction.state.log.replication.factor": "3",
        "transaction.state.log.min.isr": "2",
        "offsets.topic.replication.factor": "3",
    }
    (port,) = kafka.free_ports(1)
    cluster = kafka.Cluster(tmp_path / "kafka", [port], settings)
    topic = Topic(cluster.servers, "events")
    for name, value in (topic.env | {"COSTBANK_ACK": "feed"}).items():
        monkeypatch.setenv(name, value)
    with cluster:
        with topic.writer(env={"COSTBANK_ACK": "feed"}) as service:
            topic.send(*OPENING)
            reaches(service, OPEN)
            cli("backup b.db")
            assert service.post("/v1/events", costs(1)[0]).status_code == 201
        (warning,) = (line for line in service.log.splitlines() if '"level": "info"' not in line)
        assert "cannot fence" in warning and "transaction.state.log.replication.factor" in warning
        cli.add(*costs(1))
        with topic.writer("b.db") as restored:
            assert roots("b.db") == roots() and position() == OPEN + 2
            assert "another copy" in cli.add(*costs(1), status=2).err
            cluster.stop(0, signal.SIGTERM)
            properties = tmp_path / "kafka" / "node-0.properties"
            mended = [f"{name}=1\n" for name in settings]
            properties.write_text(properties.read_text() + "".join(mended))
            cluster.start(0)
            restored.until(lambda: "transactions work now" in restored.log)
            restored.until(restored.is_writing)
            assert restored.post("/v1/events", costs(1)[0]).status_code == 201
            with topic.serve("m.db", "--mirror") as mirror:
                mirror.until(lambda: mirror.url and roots("m.db") == roots("b.db"))
        assert "cannot fence" not in cli("promote --ledger m.db").err


def test_a_write_after_the_transactional_id_has_lapsed_raises_no_alarm(tmp_path):
    lapsing = {
        "transactional.id.expiration.ms": "2000",
        "transaction.remove.expired.transaction.cleanup.interval.ms": "500",
    }
    with kafka.Cluster(tmp_path / "kafka", kafka.free_ports(1), lapsing) as cluster:
        topic = Topic(cluster.servers, "events")
        with topic.writer(env={"COSTBANK_ACK": "feed"}) as service, ThreadPoolExecutor() as pool:
            time.sleep(5)
            before, seen = len(service.log), set()
            posting = pool.submit(service.post, "/v1/events", OPENING)
            while not posting.done():
                seen.add(service.health()["status"])
            assert (posting.result().status_code, seen) == (201, {"ok"})
            since = service.log[before:]
            assert "starting again" in since and '"level": "warning"' not in since


def test_a_log_that_was_cut_and_has_grown_again_is_a_gap(tmp_path, cli, monkeypatch):
    defaults = {"log.retention.bytes": "1073741824", "log.cleanup.policy": "compact"}
    with kafka.Cluster(tmp_path / "kafka", kafka.free_ports(1), defaults) as cluster:
        topic = Topic(cluster.servers, "costbank.events")
        monkeypatch.setenv("COSTBANK_KAFKA", cluster.servers)
        with topic.writer(env={"COSTBANK_ACK": "feed"}) as service:
            for suffix in ("", ".accepted"):
                kept = {"retention.bytes": "-1", "retention.ms": "-1", "cleanup.policy": "delete"}
                assert topic.config(suffix).items() >= kept.items()
            topic.send(*OPENING)
            segment = next(Path("kafka/data-0", f"{topic.name}-0").glob("*.log"))
            flushed = segment.stat().st_size
            topic.send(*costs(5))
            reaches(service, OPEN + 5)
            service.until(service.is_writing)
            cluster.stop(0)
            assert service.post("/v1/events", party("n")).status_code == 503
            service.kill()
        size = position()
        os.truncate(segment, flushed)
        cluster.start(0)
        topic.send(*costs(7))
        assert all("cut short" in topic.last_words() for _ in range(2))
        cli("resume")
        with topic.serve() as service:
            reaches(service, size + 7)
        assert "the topic was replaced" in rejects()[0].reason


def test_each_missing_right_is_named_and_the_listed_ones_are_enough(tmp_path, cli, monkeypatch):
    users = 'user_admin="a" user_svc="s";'
    settings = {
        "listener.security.protocol.map": f"CLIENT:SASL_PLAINTEXT,{kafka.INNER_PROTOCOLS}",
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        "listener.name.client.plain.sasl.jaas.config": (
            f"org.apache.kafka.common.security.plain.PlainLoginModule required {users}"
        ),
        "listener.name.client.oauthbearer.sasl.jaas.config": (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required;"
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:admin;User:ANONYMOUS",
    }
    admin = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN"}
    admin |= {"sasl.username": "admin", "sasl.password": "a"}
    with (
        kafka.Cluster(tmp_path / "kafka", kafka.free_ports(1), settings) as cluster,
        token_endpoint() as url,
    ):
        topic = Topic(cluster.servers, "t", **admin)
        oauth = {"MECHANISM": "OAUTHBEARER", "PROTOCOL": "SASL_PLAINTEXT", "TOKEN_URL": url}
        oauth |= {"USERNAME": "svc", "PASSWORD": PASSWORD}
        oauth |= {"SASL_EXTENSIONS": "logicalCluster=lkc-1, identityPoolId=pool-2"}
        topic.env |= {f"COSTBANK_KAFKA_{name}": value for name, value in oauth.items()}
        for name, value in topic.env.items():
            monkeypatch.setenv(name, value)

        def allow(resource, operation):
            rule = (
                ResourcePatternType.PREFIXED,
                "User:svc",
                "*",
                operation,
                AclPermissionType.ALLOW,
            )
            for done in topic.admin.create_acls([AclBinding(resource, "t", *rule)]).values():
                done.result()

        for suffix in ("", ".accepted", ".dead-letter"):
            topic.create(suffix=suffix)
        assert "authentication failed" in topic.last_words(env={"COSTBANK_KAFKA_PASSWORD": WRONG})
        allow(ResourceType.TOPIC, AclOperation.READ)
        with topic.serve() as service:
            assert "access rules" in service.stopped()
            assert "transactional id t.writer" in service.log
        assert "access rules" in cli.refused("publish", REAL[0])
        allow(ResourceType.TRANSACTIONAL_ID, AclOperation.WRITE)
        assert "write t.accepted" in topic.last_words()
        allow(ResourceType.TOPIC, AclOperation.WRITE)
        with topic.writer() as service:
            service.until(
                lambda: "DescribeConfigs" in service.log and "consumer group" in service.log
            )
            cli("publish", REAL[0])
            reaches(service, 44, "aepco")
            cli("backup b.db")
        assert "cannot tell whether the writer" in topic.last_words("b.db")
        allow(ResourceType.GROUP, AclOperation.READ)
        with topic.writer("b.db"):
            assert roots("b.db") == roots()


def test_sasl_extensions_are_sent_after_the_token(tmp_path, monkeypatch):
    (tmp_path / "token").write_text("abc")
    settings = {"MECHANISM": "OAUTHBEARER", "TOKEN_FILE": str(tmp_path / "token")}
    for name, value in (settings | {"SASL_EXTENSIONS": "logicalCluster=lkc-1, pool=a=b"}).items():
        monkeypatch.setenv(f"COSTBANK_KAFKA_{name}", value)
    provider = KafkaSettings.load("127.0.0.1:1").tokens
    sent, _ = asyncio.run(OAuthAuthenticator(sasl_oauth_token_provider=provider).step(None))
    assert sent == b"n,,\x01auth=Bearer abc\x01logicalCluster=lkc-1\x01pool=a=b\x01\x01"
    for wrong in ("auth=x", "name", "a-b=c", "a=\x01"):
        monkeypatch.setenv("COSTBANK_KAFKA_SASL_EXTENSIONS", wrong)
        with pytest.raises(Refusal, match="NAME=VALUE"):
            KafkaSettings.load("127.0.0.1:1")


@contextmanager
def token_endpoint():
    """Gives the unsigned tokens that Kafka's built-in validator takes."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            client = b64decode(self.headers["Authorization"].split()[1]).decode()
            claims = {"sub": "svc", "iat": int(time.time()) - 5, "exp": int(time.time()) + 900}
            parts = (
                urlsafe_b64encode(json.dumps(each).encode()) for each in ({"alg": "none"}, claims)
            )
            token = "".join(f"{part.decode().rstrip('=')}." for part in parts)
            self.send_response(200 if client == f"svc:{PASSWORD}" else 401)
            self.end_headers()
            self.wfile.write(json.dumps({"access_token": token, "expires_in": 900}).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/token"
        server.shutdown()


def test_a_broker_that_has_no_request_for_its_configuration_gets_a_warning(topic, tmp_path):
    """The client is made to see the broker as such a one announces itself."""
    hide = """
from aiokafka import conn
look_up = conn.AIOKafkaConnection._do_version_lookup
async def without_describe_configs(self):
    await look_up(self)
    del self._versions[32]
conn.AIOKafkaConnection._do_version_lookup = without_describe_configs
"""
    (tmp_path / "sitecustomize.py").write_text(hide)
    with topic.writer(env={"PYTHONPATH": ":".join([str(tmp_path), *sys.path])}) as service:
        topic.send(*OPENING)
        reaches(service, OPEN)
        assert "does not show a topic's configuration" in service.log


def self_signed():
    key = rsa.generate_private_key(65537, 2048)
    name, now = x509.Name.from_rfc4514_string("CN=test broker"), datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
        )
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
        .public_bytes(serialization.Encoding.PEM)
    )
    secret = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    Path("ca.pem").write_bytes(certificate)
    Path("broker.pem").write_bytes(secret + certificate)


def test_scram_over_tls_works_and_a_wrong_password_says_so(tmp_path, cli, monkeypatch):
    self_signed()
    settings = {
        "listener.security.protocol.map": f"CLIENT:SASL_SSL,{kafka.INNER_PROTOCOLS}",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.client.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(tmp_path / "broker.pem"),
    }
    user = ["--add-scram", f"SCRAM-SHA-512=[name=ledger,password={PASSWORD}]"]
    with kafka.Cluster(tmp_path / "kafka", kafka.free_ports(1), settings, user) as cluster:
        env = {
            "COSTBANK_KAFKA": cluster.servers,
            "COSTBANK_KAFKA_USERNAME": "ledger",
            "COSTBANK_KAFKA_PASSWORD": PASSWORD,
            "COSTBANK_KAFKA_CA_FILE": "ca.pem",
        }
        for name, value in env.items():
            monkeypatch.setenv(name, value)
        with Service(LEDGER, env=env) as service:
            service.until(lambda: service.logged("consuming"))
            cli("publish", REAL[0])
            reaches(service, 44, "aepco")
        with Service(LEDGER, env=env | {"COSTBANK_KAFKA_PASSWORD": WRONG}) as refused:
            assert "authentication failed" in refused.stopped()
        monkeypatch.setenv("COSTBANK_KAFKA_PASSWORD", WRONG)
        said = cli.refused("publish", REAL[0])
        assert "authentication failed" in said
        monkeypatch.delenv("COSTBANK_KAFKA_CA_FILE")
        assert "certificate is not trusted" in cli.refused("publish", REAL[0])
    assert not any(secret in service.log + refused.log + said for secret in (PASSWORD, WRONG))
