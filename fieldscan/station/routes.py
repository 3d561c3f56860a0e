"""The routes of a station. None takes the name of a file."""

import asyncio
import codecs
import pathlib
from collections.abc import Iterator
from datetime import datetime
from importlib.resources import files
from itertools import islice
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, FastAPI, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, StreamingResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from fieldscan.api.many import cause_of
from fieldscan.errors import FieldscanError
from fieldscan.history import queries
from fieldscan.io.formats import BY_SUFFIX, TEXT
from fieldscan.io.tables import encode_rows
from fieldscan.report.maps import recoloured
from fieldscan.station import answers, pictures
from fieldscan.station.expected import expected_png
from fieldscan.station.guards import SCAN_ROUTE, refusal
from fieldscan.station.models import ServedModel
from fieldscan.station.station import Station
from fieldscan.version import __version__

_LARGEST_ID = 2**63 - 1
_ROWS_AT_ONCE = 1000
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_PAGE = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
}

router = APIRouter(responses={"4XX": {"model": answers.Refusal, "description": "Not served"}})


class Png(Response):
    media_type = "image/png"


class Jpeg(Response):
    media_type = "image/jpeg"


def make_app(station: Station) -> FastAPI:
    # FastAPI's own pages of documentation load their scripts from the internet.
    app = FastAPI(title="fieldscan station", version=__version__, docs_url=None, redoc_url=None)
    app.state.station = station
    app.include_router(router)
    for route in _PAGE:
        app.add_route(route, _page)
    errors = (HTTPException, RequestValidationError, ClientDisconnect, FieldscanError, OSError)
    for error in (*errors, Exception):
        app.add_exception_handler(error, _refuse)
    return app


def _page(request: Request) -> Response:
    name, kind = _PAGE[request.scope["path"]]
    return Response(files(__package__).joinpath("page", name).read_bytes(), media_type=kind)


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        faults = (f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
        return refusal(422, "; ".join(faults))
    if isinstance(error, OSError):
        return refusal(424, f"the history cannot be written or read: {cause_of(error)}")
    return refusal(409 if isinstance(error, FieldscanError) else 400, cause_of(error))


async def _station(request: Request) -> Station:
    return request.app.state.station


Here = Annotated[Station, Depends(_station)]
Id = Annotated[int, Path(ge=0, le=_LARGEST_ID)]


async def _model(
    station: Here,
    model: Annotated[str | None, Query(description="Its name, if there are several.")] = None,
) -> ServedModel:
    names = list(station.models)
    if model is None and len(names) > 1:
        raise HTTPException(400, f"name one of the models: {', '.join(names)}")
    if model is not None and model not in names:
        raise HTTPException(404, f"there is no such model; the models are: {', '.join(names)}")
    return station.models[names[0] if model is None else model]


def _entry(station: Here, id: Id) -> dict[str, Any]:
    if (entry := queries.entry(station.history, id)) is None:
        raise HTTPException(404, f"there is no entry {id}")
    return entry


async def _filter(
    status: answers.Status | None = None,
    part: Annotated[str | None, Query(description="Some of the part's name.")] = None,
    model: Annotated[str | None, Query(description="A name or a fingerprint.")] = None,
    review: Literal["good", "flawed", "any", "none"] | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
) -> queries.Filter:
    return queries.Filter(status, part, model, review, since, until)


Named = Annotated[ServedModel, Depends(_model)]
Numbered = Annotated[dict[str, Any], Depends(_entry)]
Wanted = Annotated[queries.Filter, Depends(_filter)]


def _shown(row: Any) -> dict[str, Any]:
    warnings = (row["warning"] or "").splitlines()
    return {**row, "warnings": warnings, "has_image": row.get("file") is not None}


@router.get("/health")
def health(station: Here) -> dict[str, Any]:
    """Answer once the models are loaded and compiled."""
    models = {name: model.fingerprint for name, model in station.models.items()}
    return {"status": "ok", "version": __version__, "models": models, "trouble": station.trouble()}


@router.post(
    SCAN_ROUTE,
    response_model=answers.Answer,
    response_model_exclude_unset=True,
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def scan(
    request: Request,
    station: Here,
    model: Named,
    part: Annotated[str | None, Query(max_length=500, description="Your name for it.")] = None,
    format: Annotated[
        str | None, Query(description="A suffix such as x3p, where the bytes do not show it.")
    ] = None,
) -> Any:
    """Judge the image file in the body. Its entry is on disk before the answer is sent."""
    suffix = f".{format.lower()}" if format else ""
    if suffix not in ("", *BY_SUFFIX, *TEXT.suffixes):
        raise HTTPException(422, "format: it must be the suffix of a format that is read, as x3p")
    body = await request.body()
    work = station.scanners.submit(station.inspect, model, body, part, suffix)
    entry, verdict = await asyncio.wrap_future(work)
    answer = _shown(verdict.row) | {"id": entry, "defects": verdict.flaws}
    if verdict.items is not None:
        answer["items"] = verdict.items
    if answer["status"] == "error":
        return refusal(422, verdict.row["error"], id=entry, part=part)
    return answer


@router.get("/v1/inspections", response_model=answers.Entries)
def inspections(
    station: Here,
    wanted: Wanted,
    limit: Annotated[int, Query(ge=1, le=_ROWS_AT_ONCE)] = 100,
    before: Annotated[int | None, Query(ge=0, le=_LARGEST_ID)] = None,
) -> Any:
    """List the entries, newest first."""
    rows = queries.entries(station.history, wanted, limit + 1, before)
    following = rows[limit - 1]["id"] if len(rows) > limit else None
    return {"inspections": [_shown(row) for row in rows[:limit]], "next": following}


@router.get("/v1/inspections.csv", response_class=StreamingResponse)
def export(station: Here, wanted: Wanted) -> Response:
    """Give the entries as CSV, oldest first."""

    def pieces() -> Iterator[bytes]:
        columns, rows = queries.COLUMNS, queries.oldest_first(station.history, wanted)
        yield codecs.BOM_UTF8 + encode_rows(columns, [{name: name for name in columns}])
        while piece := encode_rows(columns, islice(rows, _ROWS_AT_ONCE)):
            yield piece

    saved = {"Content-Disposition": 'attachment; filename="history.csv"'}
    return StreamingResponse(pieces(), headers=saved, media_type="text/csv")


@router.get("/v1/inspections/{id}", response_model=answers.WholeEntry)
def inspection(station: Here, entry: Numbered) -> Any:
    """Give one entry, with its flaws and the list of their close-ups."""
    query = "SELECT id, range, whole FROM close_ups WHERE inspection = ? ORDER BY id"
    return _shown(entry) | {"close_ups": station.history.rows(query, [entry["id"]])}


@router.post("/v1/inspections/{id}/review", response_model=answers.WholeEntry)
def review(station: Here, entry: Numbered, word: answers.Review) -> Any:
    """Record what the part really is. The latest review of an entry counts."""
    station.history.review(entry["id"], word.verdict, word.label or None)
    return inspection(station, _entry(station, entry["id"]))


@router.get("/v1/inspections/{id}/mask.png", response_class=Png)
def mask(station: Here, entry: Numbered) -> Response:
    """Give the mask at the image's size: 0 is clean, 255 a flaw."""
    for row in station.history.rows("SELECT png FROM masks WHERE inspection = ?", [entry["id"]]):
        return Png(row["png"])
    if entry["status"] != "clean" or not entry["height"]:
        raise HTTPException(404, "this entry has no mask, as its image was not inspected")
    return Png(pictures.png(np.zeros((entry["height"], entry["width"]), np.uint8)))


@router.get("/v1/inspections/{id}/image", response_class=FileResponse)
def image(station: Here, entry: Numbered) -> Response:
    """Give the image's file as it came."""
    file = _kept(station, entry)
    return FileResponse(file, filename=file.name, media_type="application/octet-stream")


@router.get("/v1/inspections/{id}/picture.png", response_class=Png)
def picture(station: Here, entry: Numbered) -> Response:
    """Show the image at the size of a screen."""
    model = station.models.get(entry["model_name"]) or next(iter(station.models.values()))
    return Png(pictures.picture(_kept(station, entry), model.job))


@router.get("/v1/inspections/{id}/outline.png", response_class=Png)
def outline(station: Here, entry: Numbered) -> Response:
    """Give a line round the flaws, to lay over the picture."""
    return Png(pictures.outlines(bytes(mask(station, entry).body)))


@router.get("/v1/inspections/{id}/heat.png", response_class=Png)
def heat(station: Here, entry: Numbered) -> Response:
    """Give the heat map, to lay over the picture."""
    query = "SELECT heat FROM images WHERE inspection = ? AND heat IS NOT NULL"
    for row in station.history.rows(query, [entry["id"]]):
        return Png(recoloured(row["heat"]))
    raise HTTPException(404, "no heat map of this entry is kept")


@router.get("/v1/inspections/{id}/flaws/{flaw}.jpg", response_class=Jpeg)
def close_up(station: Here, entry: Numbered, flaw: Id) -> Response:
    """Show a flaw from close by: the image, the expected image and their difference."""
    query = "SELECT jpeg FROM close_ups WHERE inspection = ? AND id = ?"
    for row in station.history.rows(query, [entry["id"], flaw]):
        return Jpeg(row["jpeg"])
    raise HTTPException(404, f"no close-up of flaw {flaw} of this entry is kept")


@router.get("/v1/inspections/{id}/expected.png", response_class=Png)
async def expected(station: Here, entry: Numbered) -> Response:
    """Give the image as it would look without its flaws, in its own frame and units.

    Unless it has 8 or 16 unsigned bits, a level stands for `Fieldscan-Offset` + level x
    `Fieldscan-Step`, which are headers, and 0 for a hole.
    """
    if entry["status"] == "error":
        raise HTTPException(404, "this entry has no expected image, as it was not inspected")

    def draw() -> Response:
        file = _kept(station, entry)
        if (job := station.job_of(entry)) is None:
            raise HTTPException(404, f"the model of this entry, {entry['model']}, is not served")
        content, headers = expected_png(file, job, entry["status"])
        return Png(content, headers=headers)

    return await asyncio.wrap_future(station.rescanner.submit(draw))


@router.get("/v1/state")
def state(station: Here) -> dict[str, Any]:
    """Describe the models, their new fits, and the history's size."""
    query = "SELECT used, (SELECT coalesce(max(id), 0) FROM reviews) AS reviews FROM disk"
    return station.history.rows(query)[0] | {
        "budget": station.history.budget,
        "latest": station.latest(),
        "trouble": station.trouble(),
        "models": [model.describe() for model in station.models.values()],
    }


@router.get("/v1/reviews")
def reviews(station: Here, model: Named) -> dict[str, Any]:
    """Give the scores of the reviewed parts under the model at work, and the classes in use."""
    query = "SELECT DISTINCT label FROM reviews WHERE label IS NOT NULL ORDER BY label LIMIT ?"
    labels = [row["label"] for row in station.history.rows(query, [_ROWS_AT_ONCE])]
    return model.reviewed_scores() | {"labels": labels}


@router.post("/v1/fit", status_code=202)
def fit(model: Named) -> dict[str, Any]:
    """Start a new fit with the reviews. `/v1/state` tells how it goes."""
    model.fit_again()
    return model.describe()


@router.post("/v1/switch")
def switch(model: Named, wish: answers.Switch) -> dict[str, Any]:
    """Put the new fit to work, or bring back the previous model."""
    model.switch(wish.to)
    return model.describe()


def _kept(station: Station, entry: dict[str, Any]) -> pathlib.Path:
    if not entry["file"] or not (file := station.history.files / entry["file"]).is_file():
        raise HTTPException(404, "the image of this entry is not kept")
    return file
