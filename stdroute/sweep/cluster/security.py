"""Who may use a cluster. Whoever reaches a Dask scheduler or worker can run code as its owner."""

import ipaddress
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from stdroute.errors import InputError

_ROLES = ("scheduler", "worker", "client")
_NEEDED = ("tls_ca_file", *(f"tls_{role}_cert" for role in _ROLES))
_KEYS = tuple(f"tls_{role}_key" for role in _ROLES)
_PRIVATE = ".private-"


def cluster_security(given: object = None) -> Any:
    """Dask's `Security` for a cluster that starts here: the user's own certificates, or else a key for this run.

    `given` is the config's `security` option. A mapping stands before Dask's settings.
    """
    from distributed import Security

    arguments = (given if isinstance(given, dict) else {}) | {"require_encryption": True}
    try:
        security = Security(**arguments)
        missing = [_setting(name) for name in _NEEDED if not getattr(security, name)]
        if not missing:
            return _with_whole_paths(security)
        if len(missing) < len(_NEEDED):
            print(f"Dask's TLS settings lack {', '.join(missing)}, so this run makes its own key.", flush=True)
        key, certificate = _new_key()
        return Security(**arguments | dict.fromkeys(_NEEDED, certificate) | dict.fromkeys(_KEYS, key))
    except (OSError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"Dask's TLS settings cannot be used: {error}. Mend them, or remove them to get a key for each run."
        ) from None


def _setting(name: str) -> str:
    return "distributed.comm." + name.replace("ca_file", "ca-file").replace("_", ".")


def _with_whole_paths(security: Any) -> Any:
    for name in (*_NEEDED, *_KEYS):
        value = getattr(security, name)
        if value and "\n" not in value:  # Dask takes either a path or the text itself
            path = Path(value).expanduser().absolute()
            if not path.is_file():
                raise InputError(f"Dask's {_setting(name)} is {value}, and there is no such file. Mend that setting.")
            setattr(security, name, str(path))
    for role in _ROLES:
        security.get_listen_args(role)  # loads each, so that a fault shows here and not in a job's log
    return security


def _new_key() -> tuple[str, str]:
    """A key, and a certificate that is its own authority.

    Dask's `Security.temporary` is valid only from this second on, so a node whose clock is behind would be refused.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=stdroute")
    now, form = datetime.now(UTC), serialization.Encoding.PEM
    certificate = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), now - timedelta(2), now + timedelta(3650)
    ).sign(key, hashes.SHA256())
    secret = key.private_bytes(form, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return secret.decode(), certificate.public_bytes(form).decode()


def remove_private_folders(parent: Path) -> None:
    """Those that a killed run left."""
    for folder in parent.glob(f"{_PRIVATE}*"):
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def private_folder(parent: Path) -> Iterator[Path]:
    """For what jobs must read and other users must not. A job's script and variables are on show in most queues."""
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=_PRIVATE, dir=parent, ignore_cleanup_errors=True) as name:
        if os.stat(name).st_mode & 0o077:
            raise InputError(
                f"The file system of {parent} cannot keep a key from other users. Set "
                "cluster.options.shared_temp_directory to a folder that can, and that the nodes see."
            )
        yield Path(name).absolute()


def write_private(path: Path, text: str) -> Path:
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(os.fsencode(text))
    return path


def worker_files(security: Any, private: Path) -> dict[str, Path]:
    """A worker's credentials, by their flags in `dask worker`."""
    own = security.get_tls_config_for_role("worker")
    values = {"ca-file": own["ca_file"], "cert": own["cert"], "key": own["key"] or own["cert"]}
    return {
        f"--tls-{name}": write_private(private / f"{name}.pem", value) if "\n" in value else Path(value)
        for name, value in values.items()
    }


def open_scheduler_warning(address: str, has_certificate: bool) -> str | None:
    """What to tell a user who has joined the scheduler at this address, if anything."""
    parts = urlsplit(address if "://" in address else f"tcp://{address}")
    if parts.scheme in ("tls", "wss", "inproc"):
        return None
    if not _is_loopback(parts.hostname or ""):
        return (
            f"Warning: the scheduler at {address} has no TLS. Anyone who can reach it can run code as its owner, "
            "and send code to this run. Start it with TLS, or let stdroute start the cluster."
        )
    if has_certificate:
        return f"Warning: Dask's TLS settings are not in use, because the scheduler at {address} has no TLS."
    return None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    with suppress(OSError, ValueError):
        return all(ipaddress.ip_address(found[4][0]).is_loopback for found in socket.getaddrinfo(host, None))
    return False
