"""The four input events, as users write them."""

import math
from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stream_addis.ledger.records import Outcome
from stream_addis.ledger.settings import Lambda, Settings, Tau
from stream_addis.ledger.times import parse_time, to_datetime
from stream_addis.ledger.validation import StrictModel
from stream_addis.procedures.correlation import MAX_LOADING

MAX_NAME = 256
MAX_COUNT = 10**15
DEFAULT_FAMILY = "default"


def _whole(value: object) -> object:
    """Many tools write a count as 1200.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _label(value: object) -> object:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _time(value: object) -> datetime:
    return to_datetime(parse_time(value))


Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME)]
Label = Annotated[Name, BeforeValidator(_label, json_schema_input_type=Name | int)]
Time = Annotated[datetime, BeforeValidator(_time, json_schema_input_type=datetime | float)]
Probability = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=MAX_COUNT), BeforeValidator(_whole)]
Mean = Annotated[float, Field(ge=-1e100, le=1e100)]
Variance = Annotated[float, Field(ge=0, le=1e200)]
Alternative = Literal["two-sided", "greater", "less"]


class Summary(StrictModel):
    """A result as numbers for each arm: successes, or else means and variances."""

    control_n: Count
    treatment_n: Count
    control_successes: Count | None = None
    treatment_successes: Count | None = None
    control_mean: Mean | None = None
    treatment_mean: Mean | None = None
    control_variance: Variance | None = None
    """The sample variance of one user's value, not that of the mean."""
    treatment_variance: Variance | None = None
    alternative: Alternative = "two-sided"
    """`greater` tests whether the treatment is above the control."""
    effect_scale: Annotated[float, Field(ge=1e-6, le=100)] = 0.05
    """For a sequential test: a typical effect, in standard deviations. The same at every look."""

    @model_validator(mode="after")
    def _is_one_whole_kind(self) -> Self:
        arms = ("control", "treatment")
        counts = [f"{arm}_successes" for arm in arms]
        moments = [f"{arm}_{moment}" for moment in ("mean", "variance") for arm in arms]
        given = {name for name in counts + moments if getattr(self, name) is not None}
        if not given or (given & {*counts} and given & {*moments}):
            raise ValueError("give either the successes, or the means and variances")
        for name in counts if given & {*counts} else moments:
            if name not in given:
                raise ValueError(f'"{name}" is missing')
        for arm in arms:
            n = getattr(self, f"{arm}_n")
            if n < 2:
                raise ValueError(f'"{arm}_n" is {n}, and a test needs two users or more in an arm')
            if (getattr(self, f"{arm}_successes") or 0) > n:
                raise ValueError(f'"{arm}_successes" is more than "{arm}_n"')
        return self


class Recorded(StrictModel):
    """What the service added on accepting an event. Only `export` writes this."""

    at: Time | None = None
    """The Kafka timestamp that stood in for a missing `at`."""
    summary: int | None = None
    """A digest of the summary that the two p-values were computed from."""
    p: Probability | None = None
    p_sequential: Probability | None = None


class _Event(StrictModel):
    family: Name = DEFAULT_FAMILY
    """The stream of hypotheses that share one error budget."""
    at: Time | None = None
    """An RFC 3339 time, or epoch seconds or milliseconds."""
    meta: dict[str, Any] | None = None
    """Anything. An arrival's is copied to its level and its decision."""
    recorded: Recorded | None = None


class FamilyConfigured(_Event):
    """Fixes a family's settings, before its first arrival."""

    type: Literal["family_configured"] = "family_configured"
    config: Settings


class HypothesisArrived(_Event):
    """A test starts, and gets its level at once. `at` is when data collection starts."""

    type: Literal["hypothesis_arrived"] = "hypothesis_arrived"
    id: Name
    lag: Count | None = None
    """It conflicts with this many of the arrivals just before it."""
    batch: Label | None = None
    """It conflicts with the earlier tests of this batch."""
    conflicts_with: list[Name] | None = None
    """Ids of earlier tests that it conflicts with."""
    tau: Tau | None = None
    lambda_: Lambda | None = Field(default=None, alias="lambda")
    sequential: bool | None = None
    """Its p-values are always valid, so an interim one may reject."""
    priority: Annotated[float, Field(gt=0, le=1000)] | None = None
    """Scales its draw from the pot."""
    group: Label | None = None
    """What it passes on stays with the later tests of this group."""
    pass_to: dict[Name, Annotated[float, Field(gt=0, le=1)]] | None = None
    """Ids of later tests, each with its share of what this test passes on."""
    loading: Annotated[float, Field(ge=0, le=MAX_LOADING)] | None = None
    """The correlation of its statistic with the control that its batch shares."""

    @model_validator(mode="after")
    def _edges_make_sense(self) -> Self:
        for key in ("conflicts_with", "pass_to"):
            if self.id in (getattr(self, key) or ()):
                raise ValueError(f'"{key}" names the test itself')
        if self.pass_to and math.fsum(self.pass_to.values()) > 1 + 1e-9:
            raise ValueError('the shares in "pass_to" sum to more than 1')
        return self


class _Result(_Event):
    id: Name
    p: Probability | None = None
    summary: Summary | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.p is not None and self.summary is not None:
            raise ValueError('give "p" or "summary", not both')
        return self


class PValueObserved(_Result):
    """A result. A final one gets the decision."""

    type: Literal["p_value_observed"] = "p_value_observed"
    final: bool = True
    """An interim result decides only for a sequential test, and only by rejecting."""

    @model_validator(mode="after")
    def _has_result(self) -> Self:
        if self.p is None and self.summary is None:
            raise ValueError('"p" or "summary" is needed, and both are missing or null')
        return self


class TestCompleted(_Result):
    """Data collection ended at `at`. A result given here is final."""

    __test__: ClassVar[bool] = False  # Keeps pytest from collecting it in users' test files.

    type: Literal["test_completed"] = "test_completed"
    outcome: Outcome = "finished"
    """`abandoned`: no usable result. `withdrawn`: no data was looked at."""

    @model_validator(mode="after")
    def _result_fits_outcome(self) -> Self:
        if self.outcome != "finished" and (self.p is not None or self.summary is not None):
            raise ValueError(f'a test that is {self.outcome} has no "p" or "summary"')
        return self


InputEvent = FamilyConfigured | HypothesisArrived | PValueObserved | TestCompleted
MODELS: dict[str, type[InputEvent]] = {
    "family_configured": FamilyConfigured,
    "hypothesis_arrived": HypothesisArrived,
    "p_value_observed": PValueObserved,
    "test_completed": TestCompleted,
}
