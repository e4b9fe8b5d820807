"""Throw-away certificates, for TLS servers that tests and benchmarks start on loopback."""

import datetime
import ssl
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class Authority:
    """A certificate authority whose own certificate is at `ca_file`."""

    def __init__(self, ca_file: Path) -> None:
        self.ca_file = ca_file
        self._key = ec.generate_private_key(ec.SECP256R1())
        self._name = ca_file.stem
        ca_file.write_bytes(self._sign(self._name, self._key, x509.BasicConstraints(True, None), days=1))

    def _sign(self, name: str, key: ec.EllipticCurvePrivateKey, extension: x509.ExtensionType, days: int) -> bytes:
        now = datetime.datetime.now(datetime.UTC)
        certificate = x509.CertificateBuilder(
            issuer_name=x509.Name.from_rfc4514_string(f"CN={self._name}"),
            subject_name=x509.Name.from_rfc4514_string(f"CN={name}"),
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - datetime.timedelta(days=2),
            not_valid_after=now + datetime.timedelta(days=days),
        )
        extensions = [extension, x509.SubjectKeyIdentifier.from_public_key(key.public_key())]
        extensions.append(x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()))
        if key is self._key:
            extensions.append(x509.KeyUsage(False, False, False, False, False, True, True, False, False))
        for entry in extensions:
            certificate = certificate.add_extension(entry, critical=isinstance(entry, x509.BasicConstraints))
        return certificate.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)

    def server_context(self, name: str, days: int = 1) -> ssl.SSLContext:
        """Return the context of a server called `name`, whose certificate ends `days` from now."""
        key = ec.generate_private_key(ec.SECP256R1())
        secret = key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        chain = self.ca_file.with_name(f"{self._name}-{name}.pem")
        chain.write_bytes(secret + self._sign(name, key, x509.SubjectAlternativeName([x509.DNSName(name)]), days))
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(chain)
        return context
