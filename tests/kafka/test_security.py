"""TLS, SASL and the ACLs of the runbook, against a broker that enforces them."""

import pytest
import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)
from cryptography.hazmat.primitives import serialization

from stream_addis import BlockingClient, Ledger
from tests.support.command import cli, jsonl
from tests.support.service import Service, numbered
from tests.support.streams import folded, timed_events

pytestmark = pytest.mark.kafka

PASSWORD = "c0rrect-h0rse-battery"
_MODULES = "org.apache.kafka.common.security"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    locks = {
        "server": serialization.NoEncryption(),
        "client": serialization.BestAvailableEncryption(PASSWORD.encode()),
    }
    for name, lock in locks.items():
        leaf = authority.issue_cert("127.0.0.1", common_name="admin")
        key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
        text = key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock
        )
        (folder / f"{name}.pem").write_bytes(text + leaf.cert_chain_pems[0].bytes())
    (folder / "password").write_text(PASSWORD + "\n")
    return folder


@pytest.fixture(scope="module")
def secured(own_broker, files):
    users = " ".join(f'user_{name}="{PASSWORD}"' for name in ("admin", "worker", "platform"))
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": files / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": files / "ca.pem",
        "ssl.principal.mapping.rules": "RULE:.*CN=([a-z]+).*/$1/",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:admin",
    }
    for name in ("tls", "bare"):
        login = f"{_MODULES}.plain.PlainLoginModule required {users};"
        settings[f"listener.name.{name}.plain.sasl.jaas.config"] = login
        for bits in (256, 512):
            login = f"{_MODULES}.scram.ScramLoginModule required;"
            settings[f"listener.name.{name}.scram-sha-{bits}.sasl.jaas.config"] = login
    scram = [
        f"--add-scram=SCRAM-SHA-{bits}=[name={name},password={PASSWORD}]"
        for bits in (256, 512)
        for name in ("admin", "worker")
    ]
    listeners = {"TLS": "SASL_SSL", "BARE": "SASL_PLAINTEXT", "MUTUAL": "SSL"}
    return own_broker(listeners=listeners, settings=settings, format_words=scram)


@pytest.fixture(scope="module")
def service(secured, tmp_path_factory):
    with Service(secured.address, tmp_path_factory.mktemp("secured")) as made:
        yield made


@pytest.fixture
def signed_in(secured, service, files, monkeypatch):
    monkeypatch.setenv("STREAM_ADDIS_SASL_PASSWORD", PASSWORD)

    def flags(user="admin", mechanism="SCRAM-SHA-512", ca="ca.pem"):
        return [
            *("--broker", secured.addresses["TLS"], "--prefix", service.prefix),
            *("--security-protocol", "SASL_SSL", "--ssl-ca-file", files / ca),
            *("--sasl-mechanism", mechanism, "--sasl-username", user),
        ]

    return flags


def allow(service, user, kind, name, operations, pattern=ResourcePatternType.LITERAL):
    bindings = [
        AclBinding(
            *(ResourceType[kind], service.prefix + name, pattern, f"User:{user}", "*"),
            *(AclOperation[operation], AclPermissionType.ALLOW),
        )
        for operation in operations.split()
    ]
    for creation in service.admin.create_acls(bindings).values():
        creation.result()


def test_a_worker_and_a_client_need_only_the_acls_of_the_runbook(
    secured, service, signed_in, files
):
    for name in ("hypothesis-arrivals", "p-values", "test-completions", "events"):
        allow(service, "worker", "TOPIC", name, "READ")
    for name in ("journal", "forwarded", "progress", "snapshots", "levels", "decisions"):
        allow(service, "worker", "TOPIC", name, "READ WRITE")
    allow(service, "worker", "TOPIC", "dead-letters", "READ WRITE")
    allow(service, "worker", "GROUP", "stream-addis", "READ")
    assert "Check this user's ACLs" in service.worker(*signed_in("worker")).failure()

    allow(
        service,
        "worker",
        "TRANSACTIONAL_ID",
        "stream-addis-",
        "WRITE",
        ResourcePatternType.PREFIXED,
    )
    worker = service.worker(*signed_in("worker"), "--log-level", "debug")
    events = list(timed_events("default", 10))
    assert cli("publish", "-", *signed_in(), stdin=jsonl(events)).status == 0
    assert numbered(service.outputs(20)) == folded(events)

    allow(service, "platform", "TOPIC", "events", "WRITE")
    for name in ("levels", "decisions", "dead-letters", "progress"):
        allow(service, "platform", "TOPIC", name, "READ")
    with BlockingClient(
        secured.addresses["BARE"],
        prefix=service.prefix,
        security_protocol="SASL_PLAINTEXT",
        sasl_username="platform",
        sasl_password_file=files / "password",
    ) as client:
        assert client.start("a", family="other") == Ledger().start("a")
    worker.stop()
    assert service.messages("snapshots")
    assert worker.logged("Authenticated as worker")
    assert PASSWORD not in worker.text


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_each_mechanism_signs_in_and_refuses_a_wrong_password(signed_in, mechanism, monkeypatch):
    assert cli("topics", "create", *signed_in(mechanism=mechanism)).status == 0
    monkeypatch.setenv("STREAM_ADDIS_SASL_PASSWORD", "wr0ng-secret")
    result = cli("worker", *signed_in(mechanism=mechanism), "--log-level", "debug")
    assert result.status == 2
    assert "password" in result.err.splitlines()[-1]
    assert "wr0ng-secret" not in result.err


def test_a_certificate_from_another_authority_is_refused(signed_in):
    result = cli("topics", "create", *signed_in(ca="other-ca.pem"))
    assert (result.status, "certificate is not trusted" in result.err) == (2, True)


def test_a_client_certificate(secured, service, files, monkeypatch):
    words = [
        "topics",
        "create",
        "--broker",
        secured.addresses["MUTUAL"],
        "--prefix",
        service.prefix,
    ]
    assert '"security_protocol"' in cli(*words).err
    words += ["--security-protocol", "SSL", "--ssl-ca-file", files / "ca.pem"]
    assert cli(*words).status == 2
    words += ["--ssl-cert-file", files / "client.pem"]
    assert '"ssl_key_password"' in cli(*words).err
    monkeypatch.setenv("STREAM_ADDIS_SSL_KEY_PASSWORD", PASSWORD)
    assert cli(*words).status == 0
