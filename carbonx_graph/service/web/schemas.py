"""What the routes under /v1 take and give. Values are gCO2eq/kWh, and times are ISO 8601."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.data.arguments import parse_hours, parse_minutes
from carbonx_graph.service.web.limits import MAX_GRIDS, MAX_NAME_LENGTH, MAX_POINTS, MAX_VALUE


def _spelled(parse: Callable[[str, str], int]) -> BeforeValidator:
    """Also take a length of time as the command line spells it."""

    def read(value: Any, place: ValidationInfo) -> Any:
        return parse(value[:64], str(place.field_name)) if isinstance(value, str) else value

    return BeforeValidator(read)


Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
Names = Annotated[list[Name], Field(min_length=1, max_length=MAX_GRIDS)]
Time = Annotated[str, Field(max_length=64, description="ISO 8601, in UTC unless it says.")]
Hours = Annotated[
    int, Field(ge=1, le=MAX_HORIZON, description="In hours, or such as 4d."), _spelled(parse_hours)
]
Text = Annotated[str, Field(min_length=1, max_length=64)]
Value = Annotated[float, Field(ge=0, le=MAX_VALUE, allow_inf_nan=False)]
Factors = Literal["lifecycle", "direct"]


class Strict(BaseModel):
    """Refuses a field that it does not know, so that a misspelt one is never ignored."""

    model_config = ConfigDict(extra="forbid")


class SeriesQuery(Strict):
    grid: Name
    factors: Factors | None = Field(None, description="By default lifecycle, if the grid has them.")


class HistoryQuery(SeriesQuery):
    start: Time | None = None
    end: Time | None = None


class ForecastQuery(SeriesQuery):
    origin: Time | None = None
    horizon: Hours | None = None


class AccuracyQuery(SeriesQuery):
    origin: Time
    horizon: Hours = 96


class JobQuery(Strict):
    duration: Text = Field("3h", description="How long the job runs, such as 90min. A number is hours.")
    within: Text | None = Field(None, description="How soon it must be over: 48h, unless by is given.")
    after: Text | None = Field(None, description="The earliest start, such as 22:00, or a date and time.")
    by: Text | None = Field(None, description="The deadline, such as 07:00, or a date and time.")
    split: bool = Field(False, description="Whether the job can pause.")
    energy: Text | None = Field(None, description="What the whole job uses, such as 20kWh.")
    timezone: Text | None = Field(
        None, description="Of after and by: by default the grid's, or the server's."
    )


class WindowQuery(JobQuery, SeriesQuery):
    pass


class GridsQuery(JobQuery):
    grid: Names
    factors: Factors | None = Field(None, description="By default lifecycle, if every grid has them.")


class PostedValue(Strict):
    time: Time
    value: Value | None


class PostedHistory(Strict):
    history: list[PostedValue] = Field(min_length=1, max_length=MAX_POINTS)
    horizon: Hours = 96
    level: float = Field(95, ge=50, le=99, description="Coverage of the intervals, in percent.")
    model: Name | None = Field(None, description="A configured model; by default that of the settings.")


class SeriesWithGaps(Strict):
    values: list[Value | None] = Field(min_length=1, max_length=MAX_POINTS)
    mask: list[Literal[0, 1]] | None = Field(None, max_length=MAX_POINTS, description="0 where missing.")
    step: Annotated[int, Field(ge=1, le=60), _spelled(parse_minutes)] = Field(
        60, description="Minutes between values."
    )


class ModelChoice(Strict):
    model: Name
    mode: Literal["ZS", "FT"] = Field("ZS", description="FT insists on a model that is fine-tuned already.")


class Error(BaseModel):
    error: str


class Series(BaseModel):
    grid: str
    factors: str
    start: str
    end: str


class Grids(BaseModel):
    grids: list[Series]


class Models(BaseModel):
    models: list[str]


class PastHour(BaseModel):
    time: str
    value: float
    imputed: bool
    lower: float | None
    upper: float | None


class History(BaseModel):
    grid: str
    factors: str
    hours: list[PastHour]


class Provenance(BaseModel):
    """Where a forecast comes from."""

    grid: str | None
    factors: str | None
    model: str
    stages: str
    level: float
    origin: str
    issued: str
    age_seconds: int = Field(description="Since it was issued.")
    end: str = Field(description="The end of its last hour.")
    data_end: str = Field(description="The end of the last value that it was made from.")
    data_age: int = Field(description="The hours from data_end to the origin.")
    data_age_seconds: int = Field(description="From data_end to the present.")
    outdated: bool = Field(description="Whether its data has changed since, and an update is awaited.")


class ForecastHour(BaseModel):
    time: str
    forecast: float
    lower: float
    upper: float
    calibrated: bool


class Forecast(Provenance):
    hours: list[ForecastHour]


class Accuracy(BaseModel):
    grid: str
    factors: str
    model: str
    origin: str
    horizon: int
    mae: float = Field(description="The mean absolute error, in gCO2eq/kWh.")
    mape: float | None = Field(description="In percent, over the hours above zero; null if there are none.")
    coverage: float = Field(description="The percentage of the scored hours inside their interval.")
    scored_hours: int


class Filled(BaseModel):
    values: list[float]


class Part(BaseModel):
    start: str
    end: str


class CleanestWindow(BaseModel):
    grid: str
    start: str
    end: str
    start_now: bool
    parts: list[Part] = Field(description="The stretches of running: one, unless the job is split.")
    forecast: float = Field(description="The mean over the running time.")
    lower: float
    upper: float
    calibrated: bool = Field(description="Whether past choices set the bounds. Or else they are hourly ones.")
    now: float = Field(description="The mean forecast when running from the earliest start.")
    saving: float = Field(description="Against now, scaled by the share of such savings that came true.")
    saving_percent: float
    kg: float | None = Field(description="The job's emissions, if its energy was given.")
    saving_kg: float | None
    searched_until: str = Field(description="Sooner than within asks for if the forecast ends first.")
    timezone: str = Field(description="The zone in which after and by were read.")
    based_on: Provenance


class GridRanking(BaseModel):
    grid: str = Field(description="The cleanest.")
    windows: list[CleanestWindow] = Field(description="One for each grid, the cleanest first.")
