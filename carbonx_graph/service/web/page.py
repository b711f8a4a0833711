"""The files of the web page and the API docs, and the figures that only the page shows."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from fastapi.responses import FileResponse
from swagger_ui_bundle import swagger_ui_path

from carbonx_graph.core.panel import DAY_HOURS
from carbonx_graph.service.live.settings import credit
from carbonx_graph.service.store import queries
from carbonx_graph.service.store.database import HOUR_SECONDS, Database, Span
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.backend import backend_of
from carbonx_graph.service.web.demonstration import is_synthetic
from carbonx_graph.service.web.schemas import SeriesQuery

_STATIC = Path(__file__).parent / "static"
FILES: dict[str, Path] = {
    "/": _STATIC / "index.html",
    "/docs": _STATIC / "docs.html",
    **{f"/static/{file.name}": file for file in _STATIC.iterdir() if file.suffix != ".html"},
    **{f"/static/{name}": swagger_ui_path / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")},
}
# Stated here because the system's table is wrong about scripts on some Windows machines.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_RECORD_DAYS, _MOST_SCORED_FORECASTS = 14, 2000

router = APIRouter(include_in_schema=False)


def _sender(file: Path) -> Callable[[], Awaitable[FileResponse]]:
    async def send() -> FileResponse:
        headers = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"}
        return FileResponse(file, headers=headers, media_type=_MEDIA_TYPES[file.suffix])

    return send


for _path, _file in FILES.items():
    router.add_api_route(_path, _sender(_file), methods=["GET", "HEAD"])


@router.get("/page/details")
def details(request: Request, query: Annotated[SeriesQuery, Query()]) -> dict[str, Any]:
    """Give a series' recent record and flows. Only the page reads this, so it may change."""
    backend = backend_of(request)
    database, span = backend.database, backend.find(query.grid, query.factors)
    return {
        "now": clock.stamp(clock.now()),
        "synthetic": is_synthetic(database),
        "credit": credit(backend.config),
        "record": _record(database, span),
        "flows": _flows(database, span),
    }


def _record(database: Database, span: Span) -> dict[str, Any] | None:
    start = span.last + 1 - _RECORD_DAYS * DAY_HOURS
    issued = database.forecasts(span.grid, span.factors, start, span.last + 1, limit=_MOST_SCORED_FORECASTS)
    # The last issue of each origin counts, and coverage means something at one level only.
    scored = list({one.origin: one for one in reversed(issued) if one.level == issued[0].level}.values())
    record = queries.record_of(database, scored)
    if record is None:
        return None
    return {**record._asdict(), "forecasts": len(scored), "level": issued[0].level, "days": _RECORD_DAYS}


def _flows(database: Database, span: Span) -> list[dict[str, Any]]:
    """Give each neighbour's net MW into the grid at its last known hour of the grid's last day."""
    rows = database.flows([span.grid], span.last + 1 - DAY_HOURS, span.last + 1)
    inward = rows["to_grid"] == span.grid
    rows = rows.assign(
        neighbour=rows["from_grid"].where(inward, rows["to_grid"]), mw=rows["mw"].where(inward, -rows["mw"])
    )
    net = rows.groupby(["neighbour", "time"], as_index=False)["mw"].sum()
    flows = []
    for neighbour, time, mw in net.drop_duplicates("neighbour", keep="last").itertuples(index=False):
        hour = int(time.timestamp()) // HOUR_SECONDS
        known = database.history(neighbour, span.factors, hour, hour + 1)
        value = known[0][1] if known else None
        flows.append({"grid": neighbour, "time": clock.hour_stamp(hour), "mw": mw, "value": value})
    return sorted(flows, key=lambda flow: -flow["mw"])
