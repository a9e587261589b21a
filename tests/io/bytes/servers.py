"""A web server on loopback, as good or as bad as a test asks for."""

import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files = {}
        self.ranges = self.length = True
        self.longest_range = 2**40
        self.missing = 404
        self.fault = lambda number: None
        """Returns a status or "cut", for the request of that number."""
        self.requests = self.sent = 0
        self.asked = []
        """The target and the Authorization header of each request."""
        self.headers = {}
        """By target: a redirection, or what comes with a failure."""


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests += 1
        server.asked.append((self.path, self.headers.get("Authorization")))
        fault = server.fault(server.requests)
        if (headers := server.headers.get(self.path)) and (fault or "Location" in headers):
            self.send_response(fault or 302)
            for name, value in {**headers, "Content-Length": "0"}.items():
                self.send_header(name, value)
            return self.end_headers()
        body = server.files.get(unquote(urlsplit(self.path).path)[1:])
        if isinstance(fault, int) or body is None:
            return self.send_error(fault or server.missing)
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if asked and server.ranges:
            start, size = int(asked[1]), len(body)
            if start >= size:
                return self.send_error(416)
            body = body[start : min(int(asked[2]) + 1, start + server.longest_range)]
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{size}")
        else:
            self.send_response(200)
        if server.length:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        server.sent += len(body)
        with suppress(ConnectionError):
            self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)
        return None

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield server
    finally:
        server.shutdown()
        thread.join()
        server.server_close()
