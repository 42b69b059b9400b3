"""Tests that need brokers of their own: ones that fail, and one that wants a password."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from benchmarks import faults
from tests.kafka.support import LEDGER, Topic, reaches
from tests.kafka.test_consuming import OPEN, OPENING, costs
from tests.support import REAL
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
    result = faults.run(tmp_path, events=8000, kills=4, seed=2)
    assert result["acknowledged"] == 8000 and result["bad_messages"] > 50
    assert {name: result[name] for name in faults.ZEROS} == dict.fromkeys(faults.ZEROS, 0)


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
