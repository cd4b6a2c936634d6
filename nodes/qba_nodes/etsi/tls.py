"""Mutual TLS from PEM files, with errors that say which file is wrong."""

import codecs
import ssl
from pathlib import Path
from typing import Literal, NoReturn

Part = Literal["trust", "certificate", "key"]


class CredentialError(Exception):
    def __init__(self, part: Part, problem: str) -> None:
        super().__init__(problem)
        self.part = part


def tls_context(
    trust_file: str, certificate_file: str, key_file: str | None, *, server: bool = False
) -> ssl.SSLContext:
    """It accepts only a peer that `trust_file` vouches for. The key may be in the certificate's."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.verify_mode = ssl.CERT_REQUIRED
    _load_certificates(context, "trust", trust_file)
    _load_certificates(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "certificate", certificate_file)
    key_file = key_file or certificate_file
    _check_readable("key", key_file)

    def no_password() -> NoReturn:  # OpenSSL would otherwise wait at a prompt.
        raise CredentialError("key", f"{key_file} is encrypted; `openssl pkey` can decrypt it")

    try:
        context.load_cert_chain(certificate_file, key_file, no_password)
    except ssl.SSLError as error:
        if "TOO_" in (error.reason or ""):
            problem = f"{certificate_file} is too weak for TLS ({error.reason})"
            raise CredentialError("certificate", problem) from None
        problem = f"{key_file} does not hold the private key of {certificate_file}, as PEM"
        raise CredentialError("key", problem) from None
    return context


def _load_certificates(context: ssl.SSLContext, part: Part, file: str) -> None:
    _check_readable(part, file)
    try:
        context.load_verify_locations(file)
    except ssl.SSLError:
        problem = f"{file} is not a PEM certificate: plain text from -----BEGIN CERTIFICATE-----"
        raise CredentialError(part, problem) from None


def _check_readable(part: Part, file: str) -> None:
    try:
        with Path(file).open("rb") as opened:
            start = opened.read(2)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise CredentialError(part, f"cannot read {file}: {cause}") from None
    if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        raise CredentialError(part, f"{file} is UTF-16, which TLS cannot read; save it as UTF-8")
