"""A throwaway TLS key. A scheduler runs what it is sent, and any user of a node can reach its port."""

import datetime
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

from fracpipe.errors import FracpipeError
from fracpipe.study.cluster.leftovers import KEY_FILES, recorded

_ROLES = ("client", "scheduler", "worker")
_READABLE_BY_OTHERS = 0o044


@contextmanager
def throwaway_key(folder: Path | None = None, *, logs: Path | None = None) -> Iterator[str]:
    """A PEM file with a new key and its certificate, which is also the only authority that it trusts.

    With `logs`, it is recorded there, so that the next run can delete it if this one is killed.
    """
    prefix, suffix = KEY_FILES.split("*")
    with tempfile.NamedTemporaryFile(prefix=prefix, suffix=suffix, dir=folder, delete=False) as file:
        path = Path(file.name).absolute()
    try:
        if path.stat().st_mode & _READABLE_BY_OTHERS:
            raise FracpipeError(
                f"other users could read the cluster's key in {path.parent}; "
                "set shared-temp-directory in jobqueue.yaml, or TMPDIR for local workers, to a private folder"
            )
        with recorded(path, logs) if logs else nullcontext():
            path.write_bytes(_key_and_certificate())
            yield str(path)
    finally:
        path.unlink(missing_ok=True)


def security_for_all_roles(key: str) -> Security:
    files = {f"tls_{role}_{part}": key for role in _ROLES for part in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=key, **files)


def _key_and_certificate() -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "fracpipe")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        # Dask's own temporary certificate begins now, so a node whose clock is behind would refuse it.
        not_valid_before=now - datetime.timedelta(days=1),
        not_valid_after=now + datetime.timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return secret + certificate.public_bytes(pem)
