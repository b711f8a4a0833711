"""Loopback servers that answer as the five services are documented to, from made-up values."""

import json
import math
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
KEY = "made-up-Key-0123456789"
AREAS = {"10YES-REE------0": "ES", "10YFR-RTE------C": "FR", "10YPT-REN------W": "PT"}


@dataclass
class Answer:
    body: str | bytes = ""
    status: int = 200
    headers: dict = field(default_factory=dict)

    def __call__(self, handler):
        body = self.body.encode() if isinstance(self.body, str) else self.body
        handler.send_response(self.status)
        for name, value in {"Content-Length": len(body), **self.headers}.items():
            handler.send_header(name, value)
        handler.end_headers()
        handler.wfile.write(body)


@dataclass
class Call:
    path: str
    query: dict
    headers: dict


def as_json(document, status=200):
    return Answer(json.dumps(document), status)


def parse(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def steps(start, end, step=HOUR):
    return [start + number * step for number in range(math.ceil((end - start) / step))]


def wave(time):
    """The value of the interval that starts at `time`. Neighbouring intervals differ."""
    hours = time.timestamp() / 3600
    return round(300 + 80 * math.sin(hours * math.tau / 24) + 40 * math.sin(hours / 17), 2)


def market_document(kind, *series):
    return f'<GL_MarketDocument xmlns="urn:example"><type>{kind}</type>{"".join(series)}</GL_MarketDocument>'


def time_series(start, end, minutes, points, fuel="B04", curve="A01", side="in"):
    body = "".join(
        f"<Point><position>{place}</position><quantity>{mw}</quantity></Point>"
        for place, mw in points.items()
    )
    return (
        f"<TimeSeries><{side}BiddingZone_Domain.mRID>X</{side}BiddingZone_Domain.mRID>"
        f"<curveType>{curve}</curveType><MktPSRType><psrType>{fuel}</psrType></MktPSRType><Period>"
        f"<timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{body}</Period></TimeSeries>"
    )


def acknowledgement(text, status=200):
    tag = "Acknowledgement_MarketDocument"
    return Answer(f'<{tag} xmlns="urn:example"><Reason><text>{text}</text></Reason></{tag}>', status)


class Services(ThreadingHTTPServer):
    """All five on one port. `script` holds answers that go out before the usual ones."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.calls, self.script, self.revised = [], [], {}
        self.now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        self.empty, self.licensed_from, self.page_rows = False, parse("2000-01-01"), 5000
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.002,), daemon=True).start()

    def close(self):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def value(self, time):
        return self.revised.get(time, wave(time))

    def published(self, start, end, step=HOUR):
        return [] if self.empty else steps(start, min(end, self.now), step)

    def answer(self, call):
        self.calls.append(call)
        if self.script:
            return self.script.pop(0)
        routes = {
            "intensity": self.neso,
            "v3": self.electricity_maps,
            "v2": self.eia,
            "api": self.entsoe,
            "v1": self.open_meteo,
        }
        return routes.get(call.path.split("/")[1], lambda _: Answer(status=404))(call)

    def neso(self, call):
        start, end = map(parse, call.path.split("/")[2:])
        if end - start > 14 * DAY:
            return as_json({"error": {"code": "400", "message": "Over 14 days."}}, 400)
        end = min(end, datetime(start.year + 1, 1, 1, tzinfo=UTC))
        rows = [
            {
                "from": f"{time:%Y-%m-%dT%H:%MZ}",
                "to": f"{time + HOUR / 2:%Y-%m-%dT%H:%MZ}",
                "intensity": {"forecast": 999, "actual": self.value(time) if time < self.now else None},
            }
            for time in steps(start - HOUR / 2, end, HOUR / 2)
        ]
        return as_json({"data": [] if self.empty else rows})

    def electricity_maps(self, call):
        if call.headers.get("auth-token") != KEY:
            return as_json({"error": f"No such token: {call.headers.get('auth-token')}"}, 401)
        name, start, end = "history", self.now - DAY, self.now
        if call.path.endswith("past-range"):
            name, start, end = "data", parse(call.query["start"]), parse(call.query["end"])
            if start < self.licensed_from:
                return as_json({"error": "Not in this plan."}, 403)
            if end - start > 10 * DAY:
                return as_json({"status": "error", "message": "Over 10 days."}, 400)
        factors = call.query["emissionFactorType"]
        rows = [
            {
                "datetime": f"{time:%Y-%m-%dT%H:%M}:00.000Z",
                "carbonIntensity": self.value(time) - 50 * (factors == "direct"),
                "emissionFactorType": factors,
            }
            for time in self.published(start, end)
        ]
        return as_json({"zone": call.query["zone"], name: rows})

    def eia(self, call):
        query = call.query
        if query.get("api_key") != KEY:
            return as_json({"error": {"code": "API_KEY_INVALID", "message": query.get("api_key")}}, 403)
        rows, is_fuel = [], "fuel-type" in call.path
        columns = ("respondent", "fueltype") if is_fuel else ("fromba", "toba")
        for time in self.published(parse(query["start"]) - HOUR, parse(query["end"])):
            fuels = [("CISO", "NG", self.value(time)), ("CISO", "WND", 200), ("CISO", "BAT", -5)]
            # The two sides of the first border disagree, and only the neighbour reports the second.
            flows = [("CISO", "BPAT", -30), ("BPAT", "CISO", 40), ("AZPS", "CISO", -10)]
            for *ends, mw in fuels if is_fuel else flows:
                row = {"period": f"{time + HOUR:%Y-%m-%dT%H}", **dict(zip(columns, ends, strict=True))}
                if all(query.get(f"facets[{name}][]", row[name]) == row[name] for name in columns):
                    rows.append(row | {"value": str(mw)})
        offset = int(query["offset"])
        if offset and {query.get(f"sort[{place}][column]") for place in range(3)} != {"period", *columns}:
            rows.reverse()
        page = rows[offset:][: min(self.page_rows, int(query["length"]))]
        return as_json({"response": {"total": str(len(rows)), "data": page}, "request": {"params": query}})

    def entsoe(self, call):
        query = call.query
        if query.get("securityToken") != KEY:
            return acknowledgement(f"Unknown token {query.get('securityToken')}", 401)
        start, end = (parse(f"{query[edge][:8]}T{query[edge][8:]}") for edge in ("periodStart", "periodEnd"))
        if end - start > 31 * DAY:
            return acknowledgement("Over a month.", 400)
        # Documents hold whole days.
        hours = self.published(start.replace(hour=0), end.replace(hour=0) + DAY)
        ends = [AREAS.get(query[side]) for side in ("out_Domain", "in_Domain") if side in query]
        if not hours or None in ends:
            return acknowledgement("No matching data found for this query")
        period = hours[0], hours[-1] + HOUR
        if query["documentType"] == "A11":
            mw = {("ES", "PT"): 40, ("FR", "ES"): 70}.get(tuple(ends), 0)
            return Answer(market_document("A11", time_series(*period, 15, {1: mw}, curve="A03")))
        gas = time_series(*period, 60, dict(enumerate(map(self.value, hours), 1)))
        wind = time_series(*period, 15, {1: 200 if ends == ["ES"] else 900}, "B19", "A03")
        consumed = time_series(*period, 60, {1: 7}, curve="A03", side="out")
        return Answer(market_document("A75", gas, wind, consumed))

    def open_meteo(self, call):
        """A value is the wave at its stamp, plus 1,000 for each day of its age."""
        query, today = call.query, self.now.replace(hour=0)
        if "start_date" in query:
            start, end = parse(query["start_date"]), parse(query["end_date"]) + DAY
        else:
            start, end = today, today + int(query["forecast_days"]) * DAY
        if end > today + 16 * DAY:
            return as_json({"error": True, "reason": "Too far ahead."}, 400)
        stamps, names = [] if self.empty else steps(start, end), query["hourly"].split(",")
        values, hourly = list(map(wave, stamps)), {"time": [f"{time:%Y-%m-%dT%H:%M}" for time in stamps]}
        for name in names:
            age = int(name.partition("_previous_day")[2] or 0)
            hourly[name] = [value + 1000 * age for value in values]
        unit = "m/s" if query.get("wind_speed_unit") == "ms" else "km/h"
        return as_json({"hourly_units": {name: unit for name in names if "wind" in name}, "hourly": hourly})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts = urlsplit(self.path)
        answer = self.server.answer(Call(parts.path, dict(parse_qsl(parts.query)), dict(self.headers)))
        try:
            answer(self)
        except ConnectionError:
            self.close_connection = True

    def log_message(self, *_):
        pass
