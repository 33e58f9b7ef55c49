"""A small design tool, as a pattern for embedding qmodel. It uses the public API alone.

    python examples/designer/server.py [--port 8765]

The page sends the document and the slider positions with every request, so the server keeps no model.
"""

from __future__ import annotations

import argparse
import base64
import contextlib
import json
import tempfile
import warnings
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import qmodel as qm

HERE = Path(__file__).parent
PAGES = {
    "/": ("index.html", "text/html"),
    "/app.js": ("app.js", "text/javascript"),
    "/style.css": ("style.css", "text/css"),
    "/shop.toml": ("shop.toml", "text/plain"),
}
SUFFIXES = ("toml", "json", "yaml", "yml", "jmva", "jsimg", "jsimw")
MOST_BYTES = 8 * 2**20
QUICK = {"tolerance": 0.3, "time_limit": 0.2}


def load(content: bytes, suffix: str) -> qm.Network:
    """A document's model. In a folder of its own, the document can point at no other file."""
    if suffix not in SUFFIXES:
        raise qm.ModelError(
            qm.Problem("unknown-format", f"cannot read .{suffix}", mend=f"use {', '.join(SUFFIXES)}")
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model.{suffix}")
        path.write_bytes(content)
        return qm.load(path)


def as_document(network: qm.Network, suffix: str) -> dict[str, str]:
    suffix = suffix if suffix in ("json", "yaml", "yml") else "toml"
    with tempfile.TemporaryDirectory() as folder:
        qm.save(network, path := Path(folder, f"model.{suffix}"))
        return {"text": path.read_text(encoding="utf-8"), "format": suffix}


def sliders(network: qm.Network) -> list[dict[str, Any]]:
    """The parameters that are worth a slider, each with a range around its value."""
    found = []
    for path, value in network.parameters().items():
        if path.endswith((".servers", ".capacity", ".threshold", "population")):
            low, high, step = 1, max(10, 3 * value), 1
        elif ".to." in path:
            low, high, step = 0, 1, 0.01
        elif path.endswith(".mean") or path.removesuffix(".rate") in network.nodes:
            low, high, step = value / 20, 3 * value, value / 20
        else:
            continue
        found.append({"path": path, "value": value, "min": low, "max": high, "step": step})
    return found[:200]


class Designer(ThreadingHTTPServer):
    """Listens on loopback. A newer request cancels a simulation that is still running."""

    def __init__(self, port: int) -> None:
        super().__init__(("127.0.0.1", port), Handler)
        self.hosts = {f"{host}:{self.server_port}" for host in ("127.0.0.1", "localhost")}
        self.newest: object = None

    def answer(self, action: str, request: dict[str, Any]) -> dict[str, Any]:
        if action == "/solve":
            self.newest = request
        reply: dict[str, Any] = {}
        try:
            content = base64.b64decode(request["file"]) if action == "/open" else request["text"].encode()
            network = load(content, request["format"])
            reply["sliders"] = sliders(network)
            network = network.replace(request.get("changes", {}))
            if action != "/solve":
                return as_document(network, request["format"])
            try:
                effort = {} if request.get("accurate") else QUICK
                result = qm.solve(network, progress=lambda _: self.newest is request, **effort)
            except qm.UnstableError as error:
                problems = [
                    qm.Problem("unstable", str(error), name).to_dict() for name in error.stations or [None]
                ]
                return reply | {"svg": qm.to_svg(network), "problems": problems}
            return reply | {
                "svg": qm.to_svg(network, result),
                "result": result.to_dict(),
                "why": result.explain(),
            }
        except qm.ModelError as error:
            return reply | {"problems": [problem.to_dict() for problem in error.problems]}
        except qm.QModelError as error:
            return reply | {"problems": [qm.Problem("no-answer", str(error)).to_dict()]}


class Handler(BaseHTTPRequestHandler):
    server: Designer
    timeout = 30

    def do_GET(self) -> None:
        if (
            self.headers["Host"] not in self.server.hosts
        ):  # a page elsewhere can point its own name at loopback
            self.send_error(HTTPStatus.FORBIDDEN)
        elif self.path in PAGES:
            name, kind = PAGES[self.path]
            self.reply((HERE / name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        host, size = self.headers["Host"], self.headers.get("Content-Length", "")
        if host not in self.server.hosts or self.headers["Origin"] != f"http://{host}":
            self.send_error(HTTPStatus.FORBIDDEN)
        elif self.path not in ("/open", "/solve", "/save"):
            self.send_error(HTTPStatus.NOT_FOUND)
        elif not size.isdecimal() or int(size[:12]) > MOST_BYTES:
            self.send_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"Send at most {MOST_BYTES} bytes")
        elif (request := self.parsed(int(size))) is None:
            self.send_error(HTTPStatus.BAD_REQUEST)
        else:
            self.reply(
                json.dumps(self.server.answer(self.path, request), allow_nan=False).encode(),
                "application/json",
            )

    def parsed(self, size: int) -> dict[str, Any] | None:
        try:
            request = json.loads(self.rfile.read(size))
            (request["file"] if self.path == "/open" else request["text"]).encode()
            base64.b64decode(request.get("file", ""))
            return request if isinstance(request["format"], str) else None
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            return None

    def reply(self, content: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'")
        self.send_header("X-Content-Type-Options", "nosniff")
        with contextlib.suppress(ConnectionError):  # the page has moved on
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, format: str, *arguments: Any) -> None:
        """A slider makes many requests, and none is worth a line."""


def main() -> None:
    parser = argparse.ArgumentParser(description="Edit a queueing model in the browser.")
    parser.add_argument("--port", type=int, default=8765, help="0 for any free port")
    port = parser.parse_args().port
    warnings.simplefilter("ignore", qm.QModelWarning)  # the page shows them
    try:
        server = Designer(port)
    except (OSError, OverflowError) as error:
        parser.exit(1, f"cannot listen on port {port} ({error}); choose another with --port\n")
    print(f"Open http://127.0.0.1:{server.server_port}/ (Ctrl-C stops)", flush=True)
    with server, contextlib.suppress(KeyboardInterrupt):
        server.serve_forever()


if __name__ == "__main__":
    main()
