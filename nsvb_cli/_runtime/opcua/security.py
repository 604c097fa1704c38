"""Certificates and passwords. All are loaded and checked once, before any connection."""

import os
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from nsvb_cli._errors import CommandError
from nsvb_cli._runtime.config import KEY_PASSWORD, PASSWORD, Endpoint, Security

POLICIES: dict[str, type[security_policies.SecurityPolicy]] = {
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
_DER = serialization.Encoding.DER
_LARGEST_FILE = 1 << 20


@dataclass(frozen=True)
class Keys:
    """In DER. Only the holder of ``server``'s key can read what is sent, which is the trust."""

    policy: str
    server: bytes
    own: bytes
    uri: str
    private: bytes = field(repr=False)

    @classmethod
    def load(cls, security: Security) -> Self:
        if security.policy not in POLICIES:
            raise CommandError(f"plant.security.policy must be one of {', '.join(POLICIES)}.")
        server, own = map(_certificate, (security.server_certificate, security.certificate))
        key = _private_key(security.private_key)
        if key.public_key() != own.public_key():
            raise CommandError(f"{security.private_key} is not the key of {security.certificate}.")
        uris = [
            uri
            for extension in own.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
        ]
        if not uris:
            raise CommandError(
                f"{security.certificate} has no URI in its subjectAltName, which OPC UA needs."
            )
        plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        certificates = server.public_bytes(_DER), own.public_bytes(_DER)
        return cls(security.policy, *certificates, uris[0], key.private_bytes(_DER, *plain))


class Credentials:
    def __init__(self, endpoint: Endpoint) -> None:
        self._user, self._password = endpoint.user, os.environ.get(PASSWORD)
        if self._user and self._password is None:
            raise CommandError(f"Set {PASSWORD} to the password of plant.user.")
        self._keys = Keys.load(endpoint.security) if endpoint.security else None

    async def give_to(self, client: Client) -> None:
        if self._user:
            client.set_user(self._user)
            client.set_password(self._password or "")
        if keys := self._keys:
            client.application_uri = keys.uri
            await client.set_security(
                POLICIES[keys.policy],
                keys.own,
                keys.private,
                server_certificate=keys.server,
                mode=ua.MessageSecurityMode.SignAndEncrypt,
            )


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_LARGEST_FILE)


def _certificate(path: Path) -> x509.Certificate:
    content = _content(path)
    pem = b"-----BEGIN" in content
    try:
        found = (x509.load_pem_x509_certificate if pem else x509.load_der_x509_certificate)(content)
    except ValueError:
        raise CommandError(f"{path} is no certificate in PEM or DER.") from None
    first, last = found.not_valid_before_utc, found.not_valid_after_utc
    if not first <= datetime.now(UTC) <= last:
        raise CommandError(f"{path} is valid only from {first:%Y-%m-%d} to {last:%Y-%m-%d}.")
    if not isinstance(found.public_key(), rsa.RSAPublicKey):
        raise CommandError(f"{path} must have an RSA key.")
    return found


def _private_key(path: Path) -> rsa.RSAPrivateKey:
    content = _content(path)
    pem = b"-----BEGIN" in content
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    for password in (None, os.fsencode(os.environ.get(KEY_PASSWORD, ""))):
        try:
            key = load(content, password)
        except (ValueError, TypeError):
            continue
        if isinstance(key, rsa.RSAPrivateKey):
            return key
    raise CommandError(f"{path} is no RSA key in PEM or DER, or {KEY_PASSWORD} does not open it.")
