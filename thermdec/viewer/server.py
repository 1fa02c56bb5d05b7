"""The viewer's routes. They serve its own page, and are not a public API."""

import asyncio
import json
import signal
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from aiohttp import web

from ..errors import DeviceError, SettingError, ThermdecError
from ..imaging.palettes import PALETTES, colours
from .controls import Controls
from .guard import HEADERS, Guard
from .scene import Look, Painter
from .session import Session

_PAGE = {"/": "index.html", "/viewer.css": "viewer.css", "/viewer.js": "viewer.js"}
_LONG_POLL = 0.2  # seconds; the same frame is then sent again, measured at the pointer's new place
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class _Routes:
    """Each method blocks, and so runs on a thread. It takes a request's query or JSON body."""

    def __init__(self, session: Session) -> None:
        self._session, self._painter = session, Painter(session.calibration)

    def about(self, _: dict[str, Any]) -> object:
        session = self._session
        palettes = {name: colours(name)[::5, :3].tolist() for name in PALETTES}
        return {
            "source": session.name,
            "is_file": session.is_file,
            "has_controls": bool(session.controls),
            "palettes": palettes,
        }

    def frame(self, query: dict[str, Any]) -> object:
        look = Look.of(query)
        places = {name: tuple(map(int, query[name].split(","))) for name in ("pointer", "region") if query.get(name)}
        serial, frame = self._session.latest(int(query.get("after", -1)), _LONG_POLL)
        picture, about = self._painter.show(frame, look, places) if frame else (b"", {})
        headers = {"X-Frame": json.dumps(about | self._session.status() | {"serial": serial})}
        return web.Response(body=picture, headers=headers, content_type="application/octet-stream")

    def play(self, body: dict[str, Any]) -> object:
        self._session.play(bool(body["playing"]), max(-1, min(int(body.get("step", 0)), 1)))
        return {}

    def snapshot(self, body: dict[str, Any]) -> object:
        look = Look.of(body)
        return {"files": self._session.snapshot(lambda frame: self._painter.still(frame, look))}

    def record(self, body: dict[str, Any]) -> object:
        return {"files": self._session.record(bool(body["on"]))}

    def controls(self, _: dict[str, Any]) -> object:
        return self._controls.describe()

    def set(self, body: dict[str, Any]) -> object:
        self._controls.set(str(body["name"]), str(body["value"]))
        return {}

    def run(self, body: dict[str, Any]) -> object:
        return {"result": self._controls.run(str(body["name"]), dict(body.get("values", {})))}

    @property
    def _controls(self) -> Controls:
        if self._session.controls is None:
            raise SettingError("There is no camera to control. Start the viewer with --control PORT.")
        return self._session.controls


def _on_a_thread(route: Callable[[dict[str, Any]], object]) -> _Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        try:
            result = await asyncio.to_thread(
                route, dict(await request.json() if request.method == "POST" else request.query)
            )
        except ThermdecError as error:
            return web.Response(status=502 if isinstance(error, DeviceError) else 400, text=str(error))
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            return web.Response(status=400, text=f"This request is malformed: {error!r}")
        return result if isinstance(result, web.Response) else web.json_response(result)

    return handle


def make_app(session: Session, guard: Guard) -> web.Application:
    async def page(request: web.Request) -> web.StreamResponse:
        return web.FileResponse(Path(__file__).with_name("page") / _PAGE[request.path])

    async def download(request: web.Request) -> web.StreamResponse:
        path = session.files.get(request.match_info["name"])
        if path is None:
            raise web.HTTPNotFound(text="This viewer has saved no such file.")
        return web.FileResponse(path, headers={"Content-Disposition": "attachment"})

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    app, routes = web.Application(middlewares=[guard.check], client_max_size=1 << 16), _Routes(session)
    app.on_response_prepare.append(add_headers)
    app.add_routes([*(web.get(path, page) for path in _PAGE), web.get("/files/{name}", download)])
    for method, names in (
        ("GET", ("about", "frame", "controls")),
        ("POST", ("play", "snapshot", "record", "set", "run")),
    ):
        app.add_routes(web.route(method, f"/{name}", _on_a_thread(getattr(routes, name))) for name in names)
    return app


def serve(session: Session, host: str, port: int, announce: Callable[[str], object]) -> None:
    """Until Ctrl-C. `announce` gets the address to open."""
    guard = Guard(host)
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise DeviceError(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --host or --port."
        ) from error
    name = socket.gethostname() if host in ("", "0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    announce(f"http://{name}:{listener.getsockname()[1]}/" + (f"?token={guard.token}" if guard.token else ""))
    on_termination = signal.getsignal(signal.SIGTERM)
    web.run_app(make_app(session, guard), sock=listener, print=None, access_log=None, shutdown_timeout=1)
    if signal.getsignal(signal.SIGTERM) != on_termination:  # the loop leaves it fatal, but a recording is still open
        signal.signal(signal.SIGTERM, on_termination)
