"""What the routes under /v1 take and give. Values are gCO2eq/kWh, and times are ISO 8601."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.service.web.limits import MAX_GRIDS, MAX_NAME_LENGTH, MAX_POINTS, MAX_VALUE

Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
Names = Annotated[list[Name], Field(min_length=1, max_length=MAX_GRIDS)]
Time = Annotated[str, Field(max_length=64, description="ISO 8601, in UTC unless it says.")]
Hours = Annotated[int, Field(ge=1, le=MAX_HORIZON, description="In hours.")]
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


class WindowQuery(SeriesQuery):
    duration: Hours = 3
    within: Hours = 48


class GridsQuery(Strict):
    grid: Names
    factors: Factors | None = Field(None, description="By default lifecycle, if every grid has them.")
    duration: Hours = 3
    within: Hours = 48


class Reading(Strict):
    time: Time
    value: Value | None


class PostedHistory(Strict):
    history: list[Reading] = Field(min_length=1, max_length=MAX_POINTS)
    horizon: Hours = 96
    level: float = Field(95, ge=50, le=99, description="Coverage of the intervals, in percent.")
    model: Name | None = Field(None, description="A configured model; by default that of the settings.")


class Gaps(Strict):
    values: list[Value | None] = Field(min_length=1, max_length=MAX_POINTS)
    mask: list[Literal[0, 1]] | None = Field(None, max_length=MAX_POINTS, description="0 where missing.")
    step: int = Field(60, ge=1, le=60, description="Minutes between values.")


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


class Window(BaseModel):
    grid: str
    start: str
    end: str
    forecast: float
    lower: float
    upper: float
    calibrated: bool
    now: float = Field(description="The mean forecast of the earliest window.")
    saving: float
    saving_percent: float
    searched_until: str = Field(description="Sooner than asked for if the forecast ends first.")
    based_on: Provenance


class Ranking(BaseModel):
    grid: str = Field(description="The cleanest.")
    windows: list[Window] = Field(description="One for each grid, the cleanest first.")
