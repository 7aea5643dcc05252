"""Downloads through a cache that only ever holds whole, checked files."""

import gzip
import hashlib
import os
import time
import warnings
import zlib
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlsplit

import requests
import urllib3

from fracpipe.errors import FracpipeError, FracpipeWarning
from fracpipe.output import replacing
from fracpipe.study.addresses import public
from fracpipe.study.config.model import Download
from fracpipe.study.progress import Progress, say
from fracpipe.study.storage.files import sha256_of, write_file

_CHUNK = 1 << 20
_MOST_UNPACKED_TO_CHECK = 1 << 31
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 30
_PASSING_REFUSALS = {HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS}


class _WorthRetrying(Exception):
    pass


def download(
    url: str, *, cache: Path, settings: Download, sha256: str | None = None
) -> tuple[Path, list[str]]:
    """The cached copy of `url`, fetched unless a sound one is there, and the addresses that led to it."""
    path = cache / hashlib.sha256(url.encode()).hexdigest()
    checksum, route = path.with_suffix(".sha256"), path.with_suffix(".addresses")
    found = sha256_of(path) if os.access(path, os.R_OK) and checksum.is_file() else None
    if not (found and found.encode() == checksum.read_bytes() and sha256 in (None, found)):
        cache.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            # What it takes a password or a token to fetch is not for everyone on this machine.
            partial.touch(0o666 if url == public(url) else 0o600)
            addresses = _transfer_with_retries(url, partial, settings)
            write_file(checksum, found := checked_sha256(partial, sha256, public(url)))
            write_file(route, "\n".join(addresses))
    recorded = route.read_text(encoding="utf-8", errors="replace") if route.is_file() else ""
    addresses = list(map(public, recorded.splitlines()))
    unprotected = [address for address in addresses or [public(url)] if address.startswith("http://")]
    if unprotected and sha256 is None:
        warnings.warn(
            f"{unprotected[-1]} came over plain HTTP and no checksum is pinned, so a change on the way "
            f"would go unnoticed; to insist on this file from now on, add sha256: {found}",
            FracpipeWarning,
            stacklevel=2,
        )
    return path, addresses


def checked_sha256(path: Path, expected: str | None, origin: str) -> str:
    found = sha256_of(path)
    if expected not in (None, found):
        raise FracpipeError(f"{origin} has the checksum {found}, but sha256 asks for {expected}")
    return found


def _transfer_with_retries(url: str, path: Path, settings: Download) -> list[str]:
    for attempt in range(settings.retries + 1):
        try:
            addresses = _transfer(url, path, settings.timeout)
            _check_content(path)
            break
        except _WorthRetrying as cause:
            if attempt == settings.retries:
                tries = f" in {attempt + 1} attempts" if attempt else ""
                raise FracpipeError(f"cannot download {public(url)}{tries}: {cause}") from None
            say(f"notice: {public(url)}: {cause}; trying again")
            time.sleep(min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE))
    return addresses


def _transfer(url: str, path: Path, timeout: float) -> list[str]:
    progress = Progress()
    try:
        with requests.get(
            url, stream=True, timeout=timeout, headers={"Accept-Encoding": "identity"}
        ) as reply:
            _check_status(url, reply)
            # Some servers label a .gz file as gzip-encoded. It must stay as published.
            decode = not urlsplit(url).path.endswith("gz")
            with path.open("wb") as file:
                for chunk in reply.raw.stream(_CHUNK, decode_content=decode):
                    file.write(chunk)
                    progress.update(f"{public(url)}: {file.tell() / 1e6:.0f} MB")
            redirects = [public(step.url) for step in [*reply.history, reply][1:]]
            return [public(url), *redirects]
    except (requests.Timeout, urllib3.exceptions.TimeoutError):
        raise _WorthRetrying(f"timed out after {timeout:g} s of silence") from None
    except urllib3.exceptions.HTTPError:
        raise _WorthRetrying("the transfer was cut short") from None
    except requests.exceptions.SSLError:
        raise _WorthRetrying("the server's certificate could not be verified") from None
    except requests.ConnectionError:
        raise _WorthRetrying("no connection to the server") from None
    except requests.RequestException as error:
        # The library's own message would repeat the whole address.
        raise FracpipeError(f"cannot download {public(url)}: {type(error).__name__}") from None


def _check_status(url: str, reply: requests.Response) -> None:
    answer = f"the server answered {reply.status_code} {reply.reason}"
    if reply.status_code >= HTTPStatus.INTERNAL_SERVER_ERROR or reply.status_code in _PASSING_REFUSALS:
        raise _WorthRetrying(answer)
    if reply.status_code != HTTPStatus.OK:
        raise FracpipeError(f"cannot download {public(url)}: {answer}")


def _check_content(path: Path) -> None:
    """Keeps out of the cache what a status of 200 and a missing length would let through."""
    with path.open("rb") as file:
        head = file.read(256)
    if not head:
        raise _WorthRetrying("the server sent an empty file")
    if head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        raise _WorthRetrying("the server sent an HTML page in place of the file")
    if head.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(path) as unpacked:
                unpacked.seek(_MOST_UNPACKED_TO_CHECK)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise _WorthRetrying("the compressed file is damaged or was cut short") from None
