"""The studio's addresses. Work is started by one request, and followed by asking for the state."""

import json
import math
import re
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

import sepkit
from sepkit import SepkitError
from sepkit.audio import FORMATS, VIDEO
from sepkit.studio import views
from sepkit.studio.jobs import Progress, RunningJob
from sepkit.studio.messages import disk_trouble, with_controls
from sepkit.studio.state import State
from sepkit.studio.workspace import Workspace

UPLOAD_GIB = 4

_LARGEST_REQUEST = 2**20  # bytes
_LONGEST_NAME = 200  # bytes
_LARGEST_HOP = 2**32
_ABILITIES = {"upload_gib": UPLOAD_GIB, "formats": [*FORMATS], "video_formats": [*VIDEO]}
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_ASSETS = {
    asset.name: asset
    for room in ("sepkit.results.report", "sepkit.studio")
    for asset in (files(room) / "assets").iterdir()
}


class Studio:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.job: RunningJob | None = None
        self.labels: list[dict[str, Any]] = []  # of the file that was last read
        self._shown: list[State] = []  # the page may still be playing one before the present

    def routes(self) -> list[Route]:
        return [
            Route("/", self.asset),
            Route("/assets/{name}", self.asset),
            Route("/state", self.state),
            Route("/sound/{sound}/{index:int}", self.sound),
            Route("/tile/{sound}/{side}/{hop:int}/{index:int}", self.tile),
            Route("/notes", self.notes),
            Route("/labels", lambda _: _json(self.labels)),
            Route("/download", self.download),
            Route("/upload", self.upload, methods=["PUT"]),
            Route("/do/{action}", self.act, methods=["POST"]),
        ]

    def start(self, work: Callable[[Progress], object]) -> None:
        self._check_idle()
        self.job = RunningJob(work, self.workspace.scratch)

    def asset(self, request: Request) -> Response:
        if (asset := _ASSETS.get(request.path_params.get("name", "studio.html"))) is None:
            return Response(status_code=404)
        return Response(asset.read_bytes(), media_type=_MEDIA_TYPES[asset.name.rpartition(".")[2]])

    async def state(self, _: Request) -> Response:
        job = self.job and self.job.to_json()  # first, so that a finished job's state is there
        workspace, state = self.workspace, self.workspace.state
        facts = {"job": job, "state": None, "solvers": sepkit.solvers(), **_ABILITIES}
        if state and state not in self._shown:
            self._shown = [*self._shown[-1:], state]
        if state:
            facts["state"] = state.to_json() | views.layout(state.original.recording.sr)
        facts["has_unsaved_work"] = workspace.has_unsaved_work
        facts["can_undo"] = workspace.place > 0
        facts["can_redo"] = workspace.place + 1 < len(workspace.history)
        return _json(facts)

    def notes(self, _: Request) -> Response:
        notes = self.workspace.state and self.workspace.state.notes
        return _json(notes.result.notes.tolist() if notes else [])

    def sound(self, request: Request) -> Response:
        state, index = self._sounding(request), request.path_params["index"]
        is_inside = state and index * views.CHUNK_SECONDS <= state.original.recording.seconds
        return Response(views.chunk(state, index) if state and is_inside else b"")

    def tile(self, request: Request) -> Response:
        state, asked = self._sounding(request), request.path_params
        hop, index, is_after = asked["hop"], asked["index"], asked["side"] == "after"
        if not (state and 0 < hop < _LARGEST_HOP):
            return Response(b"")
        recording = state.original.recording
        span = hop * views.COLUMNS
        is_too_wide = is_after and span > views.LONGEST_TILE * recording.sr
        is_shown = index * span < recording.n_samples and not is_too_wide
        return Response(views.tile(state, hop, index, is_after) if is_shown else b"")

    def download(self, _: Request) -> Response:
        if (path := self.workspace.download) is None:
            return Response(status_code=404)
        return FileResponse(path, filename=path.name.encode(errors="replace").decode())

    async def upload(self, request: Request) -> Response:
        limit, size = UPLOAD_GIB * 2**30, 0
        too_large = _json({"error": f"the file is over the limit of {UPLOAD_GIB} GiB"}, 413)
        if int(request.headers.get("content-length", 0)) > limit:
            return too_large
        try:
            path = self.workspace.new_path(_file_name(request.query_params.get("name", "")))
        except SepkitError as error:
            return _json({"error": with_controls(error)})
        try:
            with path.open("wb") as file:
                async for block in request.stream():
                    if (size := size + len(block)) > limit:
                        break
                    await run_in_threadpool(file.write, block)
        except ClientDisconnect:
            path.unlink()
            return Response()
        except OSError as error:
            path.unlink(missing_ok=True)
            return _json({"error": disk_trouble(path, error)})
        if size > limit:
            path.unlink()
            return too_large
        self.workspace.uploads.append(path)
        return _json({"upload": len(self.workspace.uploads) - 1})

    async def act(self, request: Request) -> Response:
        if int(request.headers.get("content-length", _LARGEST_REQUEST)) >= _LARGEST_REQUEST:
            return _json({"error": "the request is too large"}, 413)
        try:
            self._act(request.path_params["action"], await request.json())
        except SepkitError as error:
            return _json({"error": with_controls(error)})
        except (LookupError, TypeError, ValueError, RecursionError):
            return _json({"error": "the studio does not understand that; reload the page"}, 400)
        return _json({})

    def _act(self, action: str, given: dict[str, Any]) -> None:
        workspace = self.workspace
        number = workspace.state and workspace.state.number
        if action in ("edit", "undo", "redo", "download") and given.get("state") != number:
            raise SepkitError("the work has changed in another window; try again")
        match action:
            case "edit":
                self.start(partial(workspace.edit, _checked(given["document"], workspace)))
            case "undo" | "redo":
                self.start(partial(workspace.move, -1 if action == "undo" else 1))
            case "download":
                self.start(partial(workspace.prepare, given["kind"]))
            case "labels":
                self.start(partial(self._read_labels, workspace.uploads[given["upload"]]))
            case "cancel":
                if self.job:
                    self.job.is_cancelled = True
            case _:
                raise KeyError(action)

    def _read_labels(self, path: Path, _: Progress) -> None:
        self.labels = [
            {"name": name, "span": [start, stop, low or None, None if high == math.inf else high]}
            for name, marks in sepkit.read_labels(path).items()
            for start, stop, low, high in marks
        ]

    def _check_idle(self) -> None:
        if self.job and self.job.thread.is_alive():
            raise SepkitError("the last task is still running; wait for it, or cancel it")

    def _sounding(self, request: Request) -> State | None:
        wanted = request.path_params["sound"]
        return next((state for state in self._shown if state.sound == wanted), None)


def _json(value: Any, status: int = 200) -> Response:
    """Escaped, as a file's name may hold bytes that are not text."""
    return Response(json.dumps(value), status, media_type="application/json")


def _checked(document: dict[str, Any], workspace: Workspace) -> dict[str, Any]:
    """Files are uploads, and the format is a known one, as it becomes part of a path."""
    is_known = document["files"] and set(document["files"]) <= set(range(len(workspace.uploads)))
    if not is_known or document.get("format", "wav") not in list(FORMATS):
        raise ValueError(document)
    return document


def _file_name(name: str) -> str:
    """A browser sends a bare name. Whatever could make a path of it is changed."""
    name = re.sub(r"[/\\:\x00-\x1f]", "_", name)
    name = name.encode(errors="replace")[-_LONGEST_NAME:].decode(errors="ignore")
    return name if name.strip(". ") else "audio"
