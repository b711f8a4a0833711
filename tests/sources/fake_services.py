"""Loopback servers that answer as the services are documented to, from made-up values."""

import json
import math
import random
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
KEY = "made-up-Key-0123456789"
NEIGHBOURS = {
    "es": {"France": 0.7, "Portugal": -0.4},
    "pt": {"Spain": 0.4},
    "fr": {"Spain": -0.7},
    "ie": {"United Kingdom": 0.2},
}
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


@cache
def wave(time):
    """The value of the interval that starts at `time`. Neighbouring intervals differ."""
    hours = time.timestamp() / 3600
    return round(300 + 80 * math.sin(hours * math.tau / 24) + 40 * math.sin(hours / 17), 2)


def windiness(time):
    """From 0 to 1. It changes over a day or two, and its past says little of its future."""
    step, part = divmod(time.timestamp() / 3600, 20)
    return (1 - part / 20) * _knot(step) + part / 20 * _knot(step + 1)


@cache
def _knot(step):
    return random.Random(step).random()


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
    """All of them on one port.

    Attributes:
        script: Answers that go out before the usual ones.
        down: The first parts of the paths that answer 503.
        lag: How late Energy-Charts' generation is.
        tokens: Set it to `{}` for Energy-Charts to enforce its rate limit, and count its `refusals`.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.calls, self.script, self.revised = [], [], {}
        self.now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        self.empty, self.licensed_from, self.page_rows = False, parse("2000-01-01"), 5000
        self.down, self.lag, self.tokens, self.refusals = set(), timedelta(0), None, 0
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
            "regional": self.neso_regional,
            "bmrs": self.elexon,
            **dict.fromkeys(("public_power", "cbpf", "public_power_forecast"), self.energy_charts),
            "v3": self.electricity_maps,
            "v2": self.eia,
            "api": self.entsoe,
            "v1": self.open_meteo,
        }
        if call.path.split("/")[1] in self.down:
            return Answer("Down for repairs", 503)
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

    def neso_regional(self, call):
        start, end = map(parse, call.path.split("/")[3:5])
        end = min(end, datetime(start.year + 1, 1, 1, tzinfo=UTC))
        rows = [
            {"from": f"{time:%Y-%m-%dT%H:%MZ}", "intensity": {"forecast": self.value(time) - 150}}
            for time in steps(start - HOUR / 2, end, HOUR / 2)
        ]
        return as_json({"data": {"regionid": 13, "shortname": "London", "data": rows}})

    def elexon(self, call):
        """A value is the wave at its time, plus 1,000 for each whole hour since its issue."""
        start, end = (parse(call.query[f"publishDateTime{edge}"]) for edge in ("From", "To"))
        key, step = ("demand", HOUR / 2) if "/NDF/" in call.path else ("generation", HOUR)
        rows = [
            {
                "publishTime": f"{issued:%Y-%m-%dT%H:%M:%SZ}",
                "startTime": f"{time:%Y-%m-%dT%H:%M:%SZ}",
                key: wave(time) + 1000 * ((time - issued) // HOUR),
            }
            for issued in self.published(start.replace(hour=0, minute=30), end, 3 * HOUR)
            for time in steps(issued - 2.5 * HOUR, issued + DAY, step)
            if issued >= start
        ]
        return as_json(rows[::-1])

    def energy_charts(self, call):
        if self.tokens is not None:
            tokens, then = self.tokens.get(call.path, (4, 0))
            tokens = min(4, tokens + ((now := datetime.now(UTC).timestamp()) - then) / 30)
            if tokens < 1:
                self.refusals += 1
                return Answer(status=429, headers={"Retry-After": "30"})
            self.tokens[call.path] = tokens - 1, now
        country, start = call.query["country"], parse(call.query["start"])
        # The end is included.
        end = parse(call.query["end"]) + HOUR / 4
        if call.path == "/public_power_forecast":
            reply = self.day_ahead(country, call.query["production_type"], start, end)
        elif call.path == "/cbpf":
            times = self.published(start, min(end, self.now - self.lag))
            borders = NEIGHBOURS.get(country, {"France": 0.1})
            series = {
                name: [gw] * len(times) for name, gw in {**borders, "sum": sum(borders.values())}.items()
            }
            reply = _columns(times, "countries", series)
        else:
            reply = _columns(*self.power(country, start, end))
        if not reply["unix_seconds"]:
            return Answer("no content available", 404)
        return as_json({**reply, "deprecated": False})

    def power(self, country, start, end):
        """Gas makes up for wind. In the last hour, gas has not reported yet."""
        known, size = self.now - self.lag, 4 if country == "fr" else 1
        times = self.published(start, min(end, known + HOUR), HOUR / 2)
        wind = [3000 * size * windiness(time) for time in times]
        gas = [10 * self.value(time) + 2000 - mw / size for time, mw in zip(times, wind, strict=True)]
        series = {
            "Fossil gas": [mw if time < known else None for time, mw in zip(times, gas, strict=True)],
            "Wind onshore": wind,
            "Hydro pumped storage consumption": [-50] * len(times),
            "Load": [9999] * len(times),
        }
        return times, "production_types", series

    def day_ahead(self, country, kind, start, end):
        """Tomorrow's come out in the afternoon. No country has offshore wind."""
        published = (self.now + 9 * HOUR).replace(hour=23)
        times = [] if self.empty or kind == "wind_offshore" else steps(start, min(end, published))
        values = [self.expected(country, kind, time) for time in times]
        return {"unix_seconds": [int(time.timestamp()) for time in times], "forecast_values": values}

    def expected(self, country, kind, time):
        return 3000 * windiness(time) if kind == "wind_onshore" else wave(time)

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
        if query["documentType"] in ("A65", "A69") and not self.empty:
            hours = steps(start.replace(hour=0), min(end, self.now + DAY))
            period, points = (hours[0], hours[-1] + HOUR, 60), dict(enumerate(map(wave, hours), 1))
            sides = [("", "out")] if query["documentType"] == "A65" else [("B16", "in"), ("B19", "in")]
            series = [time_series(*period, points, fuel, side=side) for fuel, side in sides]
            return Answer(market_document(query["documentType"], *series))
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
        query, today = call.query, self.now.replace(hour=0)
        if "start_date" in query:
            start, end = parse(query["start_date"]), parse(query["end_date"]) + DAY
        else:
            start, end = today, today + int(query["forecast_days"]) * DAY
        if end > today + 16 * DAY:
            return as_json({"error": True, "reason": "Too far ahead."}, 400)
        stamps, names = [] if self.empty else steps(start, end), query["hourly"].split(",")
        unit = "m/s" if query.get("wind_speed_unit") == "ms" else "km/h"
        hourly = {"time": [f"{time:%Y-%m-%dT%H:%M}" for time in stamps]}
        for name in names:
            variable, _, age = name.partition("_previous_day")
            hourly[name] = [self.weather(variable, time, int(age or 0)) for time in stamps]
        points = [{"hourly_units": {name: unit for name in names if "wind" in name}, "hourly": hourly}]
        points *= len(query["latitude"].split(","))
        return as_json(points if len(points) > 1 else points[0])

    def weather(self, variable, time, age):
        """The wave at its stamp, plus 1,000 for each day of its age."""
        return wave(time) + 1000 * age


def _columns(times, key, series):
    columns = [{"name": name, "data": data} for name, data in series.items()]
    return {"unix_seconds": [int(time.timestamp()) for time in times], key: columns}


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
