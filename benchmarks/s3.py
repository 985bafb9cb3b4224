"""An S3 server on loopback, a proxy that counts and spoils its requests, and dummy keys."""

import http.client
import os
import socket
import ssl
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from unittest import mock

BUCKET = "results"
KEY_ID = "dummy-key-id"
SECRET = "dummy-secret-key"

# S3 alone: moto's usual server lists its hundreds of services on disk for every request.
_SERVE = """
import logging, sys, threading
from moto.server import create_backend_app
from werkzeug.serving import make_server
logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=True)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.server_port, flush=True)
sys.stdin.read()
"""


@contextmanager
def pointed_at(endpoint: str) -> Iterator[None]:
    """Give this process, and those that it starts, dummy keys, `endpoint`, and no other setting."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    settings = {
        "AWS_ACCESS_KEY_ID": KEY_ID,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "BOTO_CONFIG": os.devnull,
        "NO_PROXY": "127.0.0.1,localhost",
        "no_proxy": "127.0.0.1,localhost",
    }
    with mock.patch.dict(os.environ, kept | settings, clear=True):
        yield


@contextmanager
def deaf_endpoint() -> Iterator[str]:
    """An address on loopback that is ours, and refuses every connection."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


@contextmanager
def server() -> Iterator[str]:
    """Start moto, with an empty `BUCKET`, and yield its endpoint. It ends with this process."""
    with deaf_endpoint() as nowhere, pointed_at(nowhere):
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        process = subprocess.Popen([sys.executable, "-c", _SERVE], **pipes)
    with process:
        try:
            endpoint = f"http://127.0.0.1:{int(process.stdout.readline())}"
            with pointed_at(endpoint):
                import boto3

                boto3.Session().client("s3").create_bucket(Bucket=BUCKET)
            yield endpoint
        finally:
            process.kill()


Fault = Callable[[str, str], str | float | tuple[int, str] | None]


class Proxy(ThreadingHTTPServer):
    """Passes requests on to `upstream`, while its context is entered.

    `fault` is called with each request's method and path, and may block. It returns None, seconds
    of delay, a status and S3 error code to answer with, or one of these:

        "cut before"     close the connection without passing the request on
        "cut after"      pass it on, and close the connection without answering
        "cut during"     send half of the answer
        "unconditional"  drop the conditions of a put
        "bare tags"      refuse an If-Match in quotes, as Ceph's gateway can

    With `tls`, it speaks HTTPS.
    """

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, upstream: str, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream = upstream.removeprefix("http://")
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.endpoint = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.fault: Fault = lambda method, path: None
        self.requests: Counter[str] = Counter()
        self.key_ids: set[str] = set()
        # moto tests a condition and then writes in two steps, where S3 takes one.
        self.turn = threading.Lock()

    def __enter__(self) -> "Proxy":
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Proxy
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self) -> None:
        body = self.rfile.read(length := int(self.headers.get("Content-Length", 0)))
        signature = self.headers.get("Authorization", "")
        with self.server.turn:
            self.server.requests["LIST" if "list-type" in self.path else self.command] += 1
            self.server.key_ids.add(signature.partition("Credential=")[2].partition("/")[0])
        fault = self.server.fault(self.command, self.path)
        self.close_connection = str(fault).startswith("cut") or len(body) < length
        if fault == "cut before" or len(body) < length:
            return
        if isinstance(fault, float):
            time.sleep(fault)
        if fault == "bare tags" and self.headers.get("If-Match", "").startswith('"'):
            fault = 412, "PreconditionFailed"
        if isinstance(fault, tuple):
            # Like S3, it quotes what it was sent.
            quoted = f"{signature} {self.headers.get('X-Amz-Security-Token')}"
            text = f"<Error><Code>{fault[1]}</Code><Message>{quoted}</Message></Error>"
            status, headers, answer = fault[0], [], text.encode()
        else:
            status, headers, answer = self._passed_on(body, fault == "unconditional")
        if fault != "cut after":
            with suppress(OSError):
                self.send_response_only(status)
                for name, value in [*headers, ("Content-Length", str(len(answer)))]:
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(answer[: len(answer) // 2] if fault == "cut during" else answer)

    do_GET = do_PUT = do_POST = do_DELETE = relay

    def _passed_on(self, body: bytes, unconditional: bool) -> tuple[int, list[Any], bytes]:
        dropped = ("if-match", "if-none-match") if unconditional else ()
        sent = {name: value for name, value in self.headers.items() if name.lower() not in dropped}
        connection = http.client.HTTPConnection(self.server.upstream)
        try:
            with self.server.turn:
                connection.request(self.command, self.path, body, sent)
                response = connection.getresponse()
                answer = response.read()
        finally:
            connection.close()
        own = ("connection", "content-length", "transfer-encoding")
        return (
            response.status,
            [h for h in response.getheaders() if h[0].lower() not in own],
            answer,
        )
