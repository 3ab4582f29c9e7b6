"""Requests to S3, Google Cloud Storage or Azure Blob Storage: credentials, errors and retries."""

import math
import os
import random
import re
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from grids.errors import InputError, InputWarning

_SETTINGS = {
    "s3://": "your AWS credentials, AWS_REGION and, for a store other than AWS, AWS_ENDPOINT_URL",
    "gs://": "GOOGLE_APPLICATION_CREDENTIALS",
    "az://": "AZURE_STORAGE_ACCOUNT_NAME and your Azure credentials",
}
SCHEMES = tuple(_SETTINGS)

OUTAGE_S = 180.0
"""How long a run repeats a request while the store does not answer, or answers with an error of its own."""
READER_S = 20.0
"""The same for the other commands, which have no work to lose."""
BRIEF_S = 3.0
"""The same for the first request, which may have a wrong address, and for those after an interrupt."""
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.1, 10.0
NOTICE_S = 3.0
"""An outage that lasts this long is warned of."""

SILENCE_S = 60
"""How long a request waits for an answer. An upload also gets the time that it needs on the slowest link."""

_SLOWEST_BYTES_PER_S = 4096
_PART_BYTES, _PARTS_AT_ONCE = 5 * 2**20, 2
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)

T = TypeVar("T")


class StoreError(OSError):
    """The store refused a request; `status` is the HTTP status, if there was one."""

    status: int | None = None


class Outage(StoreError):
    """A failure that may pass. The request may have taken effect all the same."""


class _Absent(StoreError, FileNotFoundError):
    pass


class Bucket:
    """The objects under one prefix. Each request is one attempt; `retrying` repeats it."""

    def __init__(self, uri: str, *, patient: bool) -> None:
        scheme, _, path = uri.partition("://")
        bucket, _, prefix = path.partition("/")
        if not bucket:
            raise InputError(f"{uri} names no bucket. Write {scheme}://bucket/prefix.")
        self._uri, self._prefix = uri.rstrip("/"), prefix.strip("/")
        self._patience_s = OUTAGE_S if patient else READER_S
        self._conditional, self._give_up_s = True, math.inf
        self._tag_form = "quoted"
        """How the store wants the tag of a conditional write: quoted, bare, or none if it refuses both."""
        try:
            options = _s3_options(bucket) if scheme == "s3" else {}
            self._client = cache(partial(_connect, f"{scheme}://{bucket}", options))
            self._store = self._client(SILENCE_S)
            # Unlike a look at the bucket itself, this needs no rights outside the prefix.
            self.retrying(self.names, BRIEF_S)
        except Exception as error:  # Each source of credentials has errors of its own.
            raise InputError(
                f"{uri} cannot be reached: {_first_line(error)}\n"
                f"Check the bucket's name and {_SETTINGS[f'{scheme}://']}."
            ) from None

    def names(self, within: str = "") -> list[str]:
        folder = self._key(within)
        listing = self._request(lambda: self._store.list_with_delimiter(folder or None))
        keys = {*listing["common_prefixes"], *(each["path"] for each in listing["objects"])}
        # Some clients mark a folder with an empty object of its name.
        return sorted(key.rpartition("/")[2] for key in keys - {folder})

    def get(self, name: str) -> tuple[bytes, float, dict[str, Any]]:
        """The content, the time of writing by the store's clock, and the tag that `put_if` takes."""

        def get() -> tuple[bytes, float, dict[str, Any]]:
            reply = self._store.get(self._key(name))
            meta = reply.meta
            tag = {part: meta[part] for part in ("e_tag", "version") if meta[part]}
            return bytes(reply.bytes()), meta["last_modified"].timestamp(), tag

        return self._request(get)

    def chunks(self, name: str) -> Iterator[bytes]:
        stream = self._request(lambda: iter(self._store.get(self._key(name))))
        while (chunk := self._request(lambda: next(stream, None))) is not None:
            yield chunk

    def put(self, name: str, file: Path) -> None:
        """Returns only once the store shows an object of the file's size."""
        key, size = self._key(name), file.stat().st_size
        # obstore counts the time spent sending as silence. Powers of two keep the clients few.
        sending_s = min(size, _PART_BYTES * _PARTS_AT_ONCE) // _SLOWEST_BYTES_PER_S
        store = self._client(SILENCE_S + 2 ** sending_s.bit_length() - 1)
        self._request(lambda: store.put(key, file, chunk_size=_PART_BYTES, max_concurrency=_PARTS_AT_ONCE))
        if (stored := self._request(lambda: self._store.head(key))["size"]) != size:
            raise Outage(f"the store kept {stored:,} of the {size:,} bytes of {name}")

    def put_if(self, name: str, content: bytes, tag: dict[str, Any] | None) -> bool:
        """Writes if the object still has this tag (None: is absent). Some stores ignore that.

        Some Ceph gateways refuse every tag in quotes. So a refusal of the tag that the object does have is
        tried again with the bare tag, and then with none.
        """
        forms = ("quoted", "bare", "none")
        for form in forms[forms.index(self._tag_form) :]:
            if form == "none" and tag and not self._has_tag(name, tag):
                return False
            status = self._put_in_mode(name, content, _write_mode(tag, form))
            if status is None and tag:
                self._tag_form = form
            if status != 412 or not tag or not self._has_tag(name, tag):
                break
        return status is None

    def _put_in_mode(self, name: str, content: bytes, mode: Any) -> int | None:
        """None once it is written, or the HTTP status with which the store refused the condition."""
        mode = mode if self._conditional else "overwrite"
        try:
            self._request(lambda: self._store.put(self._key(name), content, mode=mode))
        except StoreError as error:
            if error.status in (409, 412) or (isinstance(mode, dict) and error.status == 404):
                return error.status
            if error.status not in (400, 501) or isinstance(error, Outage) or not self._conditional:
                raise
            self._conditional = False
            return self._put_in_mode(name, content, mode)
        return None

    def _has_tag(self, name: str, tag: dict[str, Any]) -> bool:
        with suppress(FileNotFoundError):
            return self.get(name)[2] == tag
        return False

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._request(lambda: self._store.delete(self._key(name)))

    def retrying(self, action: Callable[[], T], patience_s: float | None = None) -> T:
        """Repeats the action after each `Outage`, with pauses that double. Warns once if it takes long."""
        began_s, pause_s, quiet = time.monotonic(), FIRST_PAUSE_S, patience_s is not None
        while True:
            try:
                return action()
            except Outage as error:
                waited_s = time.monotonic() - began_s
                if waited_s >= (patience_s or self._patience_s) or time.monotonic() >= self._give_up_s:
                    self.hurry()  # So that cleaning up does not wait as long again.
                    raise
                if waited_s >= NOTICE_S and not quiet:
                    quiet = True
                    message = f"{self._uri} is failing: {error}. Trying for up to {self._patience_s:g} s."
                    warnings.warn(message, InputWarning, stacklevel=2)
            time.sleep(pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    def hurry(self) -> None:
        self._give_up_s = min(self._give_up_s, time.monotonic() + BRIEF_S)

    def _key(self, name: str) -> str:
        return f"{self._prefix}/{name}".strip("/")

    def _request(self, send: Callable[[], T]) -> T:
        """Sends from another thread, because obstore does not return to Python for Ctrl-C."""
        from obstore.exceptions import BaseError

        reply: Future[T] = Future()

        def run() -> None:
            try:
                reply.set_result(send())
            except BaseException as error:
                reply.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        sent_s = time.monotonic()
        while not wait([reply], timeout=0.2).done:
            if time.monotonic() > max(self._give_up_s, sent_s + BRIEF_S):
                raise Outage("no answer")
        try:
            return reply.result()
        except (BaseError, OSError) as error:
            raise _translated(error) from None


def _write_mode(tag: dict[str, Any] | None, form: str) -> Any:
    if not tag:
        return "create"
    if form == "none":
        return "overwrite"
    return {part: text.strip('"') for part, text in tag.items()} if form == "bare" else tag


def _translated(error: Exception) -> StoreError:
    """obstore gives the HTTP status and the store's error code in its message only."""
    text = str(error)
    reply = re.search(r"status code: ((\d{3})[\w ]*)", text)
    code = re.search(r"<Code>(\w+)</Code>", text)
    known = {"FileNotFoundError": 404, "AlreadyExistsError": 409, "PreconditionError": 412}
    status = int(reply[2]) if reply else known.get(type(error).__name__)
    passing = status is None or status in _PASSING_STATUSES or (code and code[1] == "RequestTimeout")
    kind = Outage if passing else _Absent if status == 404 else StoreError
    words = reply[1].strip() if reply else _first_line(error).rpartition(" - ")[2]
    translated = kind(f"{words} ({code[1]})" if code else words)
    translated.status = status
    return translated


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


def _connect(url: str, options: dict[str, Any], silence_s: int) -> Any:
    from obstore.store import from_url

    client: Any = {"connect_timeout": "5s", "read_timeout": f"{silence_s}s", "timeout": "2h"}
    if options.get("endpoint", "").startswith("http:"):
        client["allow_http"] = True
    return from_url(url, client_options=client, retry_config={"max_retries": 0}, **options)


def _s3_options(bucket: str) -> dict[str, Any]:
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not (endpoint and region):
        profile_endpoint, profile_region = _profile_settings()
        endpoint = endpoint or profile_endpoint
        region = region or (profile_region if endpoint else None)  # AWS itself tells a bucket's region.
    if not region and not endpoint:
        from pyarrow.fs import resolve_s3_region

        region = resolve_s3_region(bucket)
    # Not every S3-compatible store has the request that deletes many objects.
    options: dict[str, Any] = {"region": region or "us-east-1", "disable_bulk_delete": True}
    if endpoint:
        options["endpoint"] = (endpoint if "://" in endpoint else f"https://{endpoint}").rstrip("/")
    return options if os.environ.get("AWS_ACCESS_KEY_ID") else options | _aws_credentials()


def _profile_settings() -> tuple[str | None, str | None]:
    """The S3 endpoint and the region of the AWS profile in use, as the AWS command line reads them."""
    from botocore.exceptions import ProfileNotFound
    from botocore.session import Session

    session = Session()
    try:
        profile = session.get_scoped_config()
    except ProfileNotFound:  # That is reported if its credentials are needed.
        return None, None
    if session.get_config_variable("ignore_configured_endpoint_urls"):
        return None, profile.get("region")
    services = session.full_config.get("services", {}).get(profile.get("services"), {})
    return services.get("s3", {}).get("endpoint_url") or profile.get("endpoint_url"), profile.get("region")


def _aws_credentials() -> dict[str, Any]:
    """From profiles, single sign-on or the machine's role; obstore itself does not read AWS's files."""
    from botocore.session import Session

    credentials = Session().get_credentials()
    if credentials is None:
        return {"skip_signature": True}

    def current() -> dict[str, Any]:
        keys = credentials.get_frozen_credentials()
        return {
            "access_key_id": keys.access_key,
            "secret_access_key": keys.secret_key,
            "token": keys.token,
            "expires_at": datetime.now(UTC) + timedelta(minutes=9),  # botocore renews 10 minutes ahead.
        }

    return {"credential_provider": current}
