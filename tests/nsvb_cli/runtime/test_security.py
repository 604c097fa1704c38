"""Signed and encrypted connections, users, and passwords that stay secret."""

import logging

import pytest
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

SECRET = "sésame 4711x"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("server", "stranger", "client", "nameless"):
        key, uris = cert_gen.generate_private_key(), [x509.DNSName("localhost")]
        uris += [x509.UniformResourceIdentifier(f"urn:{name}")] * (name != "nameless")
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, uris, uses)
        (folder / f"{name}.der").write_bytes(certificate.public_bytes(serialization.Encoding.DER))
        lock = serialization.NoEncryption()
        if name == "client":
            lock = serialization.BestAvailableEncryption(SECRET.encode())
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        (folder / f"{name}.pem").write_bytes(key.private_bytes(*form, lock))
    return folder


@pytest.fixture
def secure(keys, monkeypatch):
    monkeypatch.setenv("NSVB_PASSWORD", SECRET)
    monkeypatch.setenv("NSVB_KEY_PASSWORD", SECRET)
    monkeypatch.setattr("nsvb_cli._runtime.opcua.client.HANDSHAKE", 5.0)  # a wrong server is silent

    def lines(server="server.der", own="client.der", key="client.pem", policy="Basic256Sha256"):
        return (
            f"user = 'op'\n[plant.security]\nserver_certificate = '{keys / server}'\n"
            f"certificate = '{keys / own}'\nprivate_key = '{keys / key}'\npolicy = '{policy}'"
        )

    return lines


@pytest.mark.slow
def test_only_the_trusted_server_and_the_right_password_connect(
    nsvb, new_plc, configure, keys, secure, log, caplog, monkeypatch
):
    caplog.set_level(logging.DEBUG)
    plc, results = new_plc(keys=str(keys / "server"), password=SECRET), []

    def run(plant):
        file = configure(plc.port, plant)
        results.append(nsvb("run", file, "--write", "--steps", 2, "--log", log.path))
        return results[-1]

    assert "server_certificate is its own" in run(secure(server="stranger.der")).err
    assert "add [plant.security]" in run("").err
    assert plc.written() == []
    for policy in ("Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"):
        assert "signed and encrypted" in run(secure(policy=policy)).err
    assert plc.written()
    monkeypatch.setenv("NSVB_PASSWORD", SECRET + "2")
    assert "Check plant.user and NSVB_PASSWORD" in run(secure()).err
    assert [result.code for result in results] == [1, 1, 0, 0, 0, 1]
    assert "4711x" not in repr(results) + caplog.text + str(log.rows()["note"].tolist())


@pytest.mark.slow
def test_it_never_falls_back_to_an_open_server(nsvb, plc, configure, secure):
    assert nsvb("run", configure(plc.port, secure()), "--steps", 1).code == 1
    assert plc.events() == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"server": "client.pem"}, "is no certificate"),
        ({"server": "absent.der"}, "No such file"),
        ({"key": "server.pem"}, "is not the key of"),
        ({"key": "client.der"}, "NSVB_KEY_PASSWORD does not open it"),
        ({"own": "nameless.der", "key": "nameless.pem"}, "has no URI"),
        ({"policy": "None"}, "must be one of Basic256Sha256"),
    ],
)
def test_wrong_keys_are_named_before_any_connection(nsvb, configure, secure, change, message):
    result = nsvb("run", configure(plant=secure(**change)))
    assert (result.code, message in result.err) == (1, True)


def test_a_password_comes_only_from_the_environment(nsvb, configure, monkeypatch):
    monkeypatch.delenv("NSVB_PASSWORD", raising=False)
    file = configure(plant="user = 'op'\nsecurity = 'none'")
    assert "Set NSVB_PASSWORD" in nsvb("run", file).err
    file = configure(plant=f"user = 'op'\npassword = '{SECRET}'\npasword = '{SECRET}'")
    file.write_text(file.read_text("utf-8").replace("//", f"//op:{SECRET}@"), encoding="utf-8")
    said = nsvb("run", file).err
    for fault in ("does not belong in a file", "no user or password", "nothing vouches for"):
        assert fault in said
    assert "4711x" not in said
