"""Serving the explorer to this machine alone."""

import socket
import webbrowser

from bokeh.settings import settings
from panel.io.server import get_server

from lattice.app.page import Page
from lattice.app.session import Session
from lattice.core.errors import ModelError
from lattice.model.definition import LatticeModel

_LOOPBACK = "127.0.0.1"


def serve(model: LatticeModel, seed: int, port: int, open_browser: bool) -> None:
    """Serve until Ctrl-C."""
    Session(model, seed).step(1)  # compiles the engine, so that the first page does not wait for it
    port = _free_port(port)
    settings.resources.set_value("server")  # scripts come from this server, so the page needs no network
    server = get_server(
        lambda: Page(model, seed).layout(),
        port=port,
        address=_LOOPBACK,
        websocket_origin=[f"{_LOOPBACK}:{port}", f"localhost:{port}"],
        title="lattice explore",
    )
    server.start()
    address = f"http://{_LOOPBACK}:{port}/"
    print(f"Exploring at {address} (Ctrl-C stops it)", flush=True)
    if open_browser:
        webbrowser.open(address)
    server.io_loop.start()


def _free_port(port: int) -> int:
    try:
        with socket.create_server((_LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError):
        raise ModelError(f"--port {port} is in use or not allowed; choose another, or 0 for a free one") from None
