"""Starts a private Ray on loopback for one run, or joins an existing cluster.

Ray's default start listens on the network and asks cloud metadata addresses about the machine, even with
usage statistics off. Every setting here is needed to prevent that; a test traces the sockets.
"""

import logging
import os
import secrets
import shutil
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch
from urllib.parse import urlsplit

from grids.errors import InputError
from jobs.pool.reaper import reaping

_QUIET_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ENABLE_AUTO_CONNECT": "0",
}
_TOKEN = secrets.token_hex(32)
"""One for the process, since Ray keeps the first that it reads. Without one it writes ~/.ray/auth_token."""

_OBJECT_STORE_BYTES = 512 * 2**20
_LONGEST_SOCKET_FOLDER = 39
_CONNECT_TIMEOUT_S = 4
_FEW_RETRIES = {"RAY_NUM_REDIS_GET_RETRIES": "3", "RAY_py_gcs_connect_timeout_s": "4"}
_FORM = (
    "Give the head node as HOST:PORT (its port is 6379 by default), or auto on one of the cluster's nodes."
)


@contextmanager
def loopback_only() -> Iterator[None]:
    """Within this block, Ray nodes started by this process stay on loopback."""
    settings = _QUIET_SETTINGS | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_AUTH_TOKEN": _TOKEN}
    with patch.dict(os.environ, settings):
        from ray._private import node, ray_constants

        with (
            patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),  # In case Ray was imported earlier.
            patch.object(node.Node, "start_api_server", lambda *_, **__: None),
            # On macOS it would move the driver to a process group of its own, where Ctrl-C misses it.
            patch.object(node.Node, "start_reaper_process", lambda *_: None),
        ):
            yield


@contextmanager
def socket_folder() -> Iterator[str]:
    """A private folder for Ray's logs, with a path short enough for its sockets."""
    fits = len(os.fsencode(tempfile.gettempdir())) + len("/sweep-12345678") <= _LONGEST_SOCKET_FOLDER
    folder = tempfile.mkdtemp(prefix="sweep-", dir=None if fits or os.name == "nt" else "/tmp")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """Puts back the handler that `ray.init` replaces, and hands it a SIGTERM that came meanwhile."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    except SystemExit:
        if callable(handler):
            handler(signal.SIGTERM, None)
        raise
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@contextmanager
def _explained_start() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Ray raises a bare Exception when a node does not come up.
        raise InputError(f"Ray cannot start here: {error}\nUse --workers 0 to run without it.") from None


@contextmanager
def embedded_ray(cpus: int) -> Iterator[None]:
    with ExitStack() as stack:
        stack.enter_context(loopback_only())
        folder = stack.enter_context(socket_folder())
        started = stack.enter_context(reaping(folder))
        import ray

        stack.callback(ray.shutdown)
        with _own_sigterm_handler(), _explained_start():
            ray.init(
                address="local",
                include_dashboard=False,
                num_cpus=cpus,
                num_gpus=0,
                resources={"TPU": 0},
                object_store_memory=_OBJECT_STORE_BYTES,
                log_to_driver=False,
                logging_level=logging.ERROR,
                _temp_dir=folder,
            )
        started()
        yield


@contextmanager
def cluster_ray(address: str) -> Iterator[None]:
    if address != "auto":
        _check_reachable(address)
    with patch.dict(os.environ, _QUIET_SETTINGS | _FEW_RETRIES | dict(os.environ)):
        import ray

        try:
            with _own_sigterm_handler():
                _connect(address)
            yield
        finally:
            ray.shutdown()


def _check_reachable(address: str) -> None:
    """Ray itself would retry a dead address for minutes."""
    if "://" in address:
        raise InputError(
            f"{address} is an address for Ray's dashboard or client, which sweep does not use. "
            f"Run sweep through `ray job submit`, or on one of the cluster's nodes. {_FORM}"
        )
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f'"{address}" is not a Ray address. {_FORM}')
    try:
        socket.create_connection((host, port), _CONNECT_TIMEOUT_S).close()
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {address}: {error.strerror or error}. Check --address and "
            "RAY_ADDRESS, or leave both out to run on this machine."
        ) from None


def _check_on_a_node(address: str) -> None:
    """A driver needs a Ray node on its own machine. Ray itself would wait a minute for one."""
    from ray._private import services

    deadline_s = time.monotonic() + _CONNECT_TIMEOUT_S
    while not services.find_node_ids():
        if time.monotonic() > deadline_s:
            raise InputError(
                f"No Ray node runs on this machine, so it cannot drive the cluster at {address}. Run sweep "
                "on one of the cluster's nodes, or through `ray job submit`."
            )
        time.sleep(0.5)


def _connect(address: str) -> None:
    import ray
    from ray.exceptions import AuthenticationError

    _check_on_a_node(address)
    try:
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except AuthenticationError:
        raise InputError(
            f"The Ray cluster at {address} needs its token, and this machine has none or another. Put it in "
            "RAY_AUTH_TOKEN, or name its file in RAY_AUTH_TOKEN_PATH. For a cluster without a token, set "
            "RAY_AUTH_MODE=disabled."
        ) from None
    except (ConnectionError, RuntimeError, ValueError, ImportError) as error:
        mismatch = "version" in str(error).casefold()
        cure = "Use the same Ray and Python versions here as on the cluster." if mismatch else _FORM
        raise InputError(
            f"The Ray cluster at {address} cannot be joined: {str(error).strip()}\n{cure}"
        ) from None
