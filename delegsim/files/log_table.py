"""How to read a log of jobs: the settings of `fit`, and a scenario's [log] table."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from delegsim.files import limits
from delegsim.files.documents import Amount, Name, Number, Strict
from delegsim.model import InputError
from delegsim.model.instance import LARGEST_AMOUNT


class LogSettings(Strict):
    """What the log's columns mean. `delegsim.fit` documents the fields."""

    action: Name
    outcome: Name
    cost: Name
    count: Name | None = None
    order: list[Name | bool] | None = Field(None, min_length=1)
    edges: list[Number] | None = Field(None, min_length=1)
    quantiles: int | None = Field(None, ge=2, le=limits.DIMENSIONS["outcomes"])
    lower_is_better: bool = False
    cost_multiplier: Annotated[Number, Field(gt=0, le=LARGEST_AMOUNT)] = 1.0
    cost_is_total: bool = False
    smoothing: Amount = 0.0
    drop_incomplete: bool = False
    clusters: int | None = Field(None, ge=1, le=1000)
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: Name | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "LogSettings":
        given = [key for key in ("order", "edges", "quantiles") if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each define the outcomes. Keep one.")
        if self.edges and self.edges != sorted(set(self.edges)):
            raise InputError(f"edges: found {self.edges}. List each once, in rising order.")
        if self.order and self.lower_is_better:
            raise InputError("order already runs from worst to best. Leave out lower_is_better.")
        return self


class LogTable(LogSettings):
    """A log and, optionally, a table of types, by paths relative to the scenario."""

    path: str
    types: str | None = None
