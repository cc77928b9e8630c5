"""A fleet's own certificate authority, for MQTT over TLS."""

import secrets
from datetime import UTC, datetime
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from bandlq_controller.config.keys import read_secret
from bandlq_controller.config.schema import read_bytes
from bandlq_controller.errors import ConfigError
from bandlq_controller.system.durable import write_durably
from bandlq_deploy.security.keys import write_secret

CA, CERTIFICATE, KEY, REVOKED = "ca.crt", "tls.crt", "tls.key", "revoked.crl"
_PEM = serialization.Encoding.PEM
# A board without a clock boots in 1970, and a certificate that lapses would stop a plant. The
# last is the date that means "no expiry" in RFC 5280.
_FROM, _UNTIL = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


class Authority:
    """Its key, its certificate and its list of revoked ones are in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._key = folder, _key(folder / "ca.key")
        if not (folder / CA).exists():
            name = _name(f"bandlq fleet {secrets.token_hex(4)}")
            builder = self._builder(name, name, self._key, authority=True)
            self._save(builder, folder / CA)
        self._certificate = _certificate(folder / CA)

    def issue(self, folder: Path, name: str, host: str | None = None) -> None:
        """Put a key, its certificate and the CA's into `folder`. With `host`, for a server."""
        key, issuer = _key(folder / KEY), self._certificate.subject
        builder = self._builder(_name(name), issuer, key, authority=False)
        use = ExtendedKeyUsageOID.SERVER_AUTH if host else ExtendedKeyUsageOID.CLIENT_AUTH
        builder = builder.add_extension(x509.ExtendedKeyUsage([use]), critical=False)
        if host:
            builder = builder.add_extension(x509.SubjectAlternativeName([_host(host)]), False)
        old = _certificate(folder / CERTIFICATE) if (folder / CERTIFICATE).exists() else None
        # One that fits is kept, so that revoking it shuts its key out, and no bundle changes idly.
        wanted = key.public_key(), issuer, [_host(host)] if host else []
        if not old or (old.public_key(), old.issuer, _hosts(old)) != wanted:
            self._save(builder, folder / CERTIFICATE)
        write_durably(folder / CA, self._certificate.public_bytes(_PEM))

    def revoke(self, *certificates: Path) -> bytes:
        """Add to the list of revoked certificates, and give the whole list."""
        path, serials = (
            self._folder / REVOKED,
            {_certificate(c).serial_number for c in certificates},
        )
        if path.exists():
            listed = {entry.serial_number for entry in x509.load_pem_x509_crl(read_bytes(path))}
            if serials <= listed:
                return read_bytes(path)
            serials |= listed
        entries = [x509.RevokedCertificateBuilder(n, _FROM).build() for n in sorted(serials)]
        builder = x509.CertificateRevocationListBuilder(
            self._certificate.subject, _FROM, _UNTIL, [], entries
        )
        write_durably(path, content := builder.sign(self._key, hashes.SHA256()).public_bytes(_PEM))
        return content

    def _builder(
        self,
        subject: x509.Name,
        issuer: x509.Name,
        key: ec.EllipticCurvePrivateKey,
        authority: bool,
    ) -> x509.CertificateBuilder:
        public, signer = key.public_key(), self._key.public_key()
        signs = {"digital_signature": True, "key_cert_sign": authority, "crl_sign": authority}
        never = "content_commitment", "key_encipherment", "data_encipherment", "key_agreement"
        usage = signs | dict.fromkeys((*never, "encipher_only", "decipher_only"), False)
        serial = x509.random_serial_number()
        return (
            x509.CertificateBuilder(issuer, subject, public, serial, _FROM, _UNTIL)
            .add_extension(x509.BasicConstraints(authority, 0 if authority else None), True)
            .add_extension(x509.KeyUsage(**usage), True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer), False)
        )

    def _save(self, builder: x509.CertificateBuilder, path: Path) -> None:
        write_durably(path, builder.sign(self._key, hashes.SHA256()).public_bytes(_PEM))


def _key(path: Path) -> ec.EllipticCurvePrivateKey:
    if not path.exists():
        form, plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        write_secret(path, ec.generate_private_key(ec.SECP256R1()).private_bytes(_PEM, form, plain))
    try:
        key = serialization.load_pem_private_key(read_secret(path), None)
    except (TypeError, ValueError):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise ConfigError(f"{path} must be an elliptic-curve key in PEM, with no passphrase.")
    return key


def _certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(read_bytes(path))
    except ValueError:
        raise ConfigError(f"{path} must be a certificate in PEM.") from None


def _name(common_name: str) -> x509.Name:
    if len(common_name.encode()) > 64:
        raise ConfigError(f"The name {common_name} is over the 64 bytes that a certificate holds.")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _hosts(certificate: x509.Certificate) -> list[x509.GeneralName]:
    values = (extension.value for extension in certificate.extensions)
    return [n for names in values if isinstance(names, x509.SubjectAlternativeName) for n in names]


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host)
