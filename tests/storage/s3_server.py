"""A real S3 server on loopback with dummy credentials, and a place to put faults in front of it."""

import io
import logging
import os
import secrets
import threading
from contextlib import contextmanager
from unittest.mock import patch

from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

BUCKET = "studies"


def refusal(status, code="InternalError"):
    return Response(f"<Error><Code>{code}</Code></Error>", status, content_type="application/xml")


class Server:
    """`fault(request)` may answer in the store's place, and may call `apply` to let the store act."""

    def __init__(self):
        from moto.server import create_backend_app

        self.fault = None
        self._store, self._one_at_a_time = create_backend_app("s3"), threading.Lock()
        self._apply(Request.from_values(f"/{BUCKET}", method="PUT"))

    def __call__(self, environ, start_response):
        request = Request(environ)
        request.get_data()
        reply = self.fault and self.fault(request)
        return (reply or self.apply(request))(environ, start_response)

    def apply(self, request, body=None):
        body = request.get_data() if body is None else body
        return self._apply(
            Request(request.environ | {"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))})
        )

    def _apply(self, request):
        with self._one_at_a_time:  # S3 checks a condition and writes in one step; moto does not.
            return Response.from_app(self._store, request.environ, buffered=True)

    def new_prefix(self, files=()):
        uri = f"s3://{BUCKET}/{secrets.token_hex(4)}"
        for name, content in dict(files).items():
            self.put(f"{uri}/{name}", content)
        return uri

    def put(self, uri, content):
        self._backend().put_object(BUCKET, uri.split("/", 3)[3], content)

    def files(self, uri):
        prefix, keys = uri.split("/", 3)[3] + "/", self._backend().get_bucket(BUCKET).keys
        with self._one_at_a_time:
            return {key.removeprefix(prefix): keys[key].value for key in list(keys) if key.startswith(prefix)}

    def clear(self):
        with self._one_at_a_time:
            for key in list(self._backend().get_bucket(BUCKET).keys):
                self._backend().delete_object(BUCKET, key)

    def _backend(self):
        from moto.s3.models import s3_backends

        return s3_backends["123456789012"]["aws"]


@contextmanager
def serving():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = Server()
    listener = make_server("127.0.0.1", 0, server, threaded=True)
    threading.Thread(target=listener.serve_forever, args=(0.05,), daemon=True).start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{listener.server_port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    with patch.dict(os.environ, others | settings, clear=True):
        yield server
    listener.shutdown()
