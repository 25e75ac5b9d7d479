"""A scenario's [market] table, and the trace of arrival times that it may name."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from delegsim.files.documents import Name, Number, Strict
from delegsim.files.spelling import match, number
from delegsim.model import InputError, Instance
from delegsim.model.choice import Floats
from delegsim.model.errors import located
from delegsim.model.market import Duration, Market


class DurationTable(Strict):
    """The fields of `Duration`."""

    mean: Number
    distribution: str = "exponential"
    cv: Number | None = None

    def build(self, place: str) -> Duration:
        """The checked duration. Errors name `place`."""
        with located(place):
            return Duration(self.mean, self.distribution, self.cv)


class MarketTable(Strict):
    """The fields of `Market`, with the trace as a file and its column."""

    horizon: Number
    warm_up: Number = 0.0
    period: Number | None = None
    rate: Number | None = None
    pattern: tuple[Number, ...] = ()
    cycle: Number | None = None
    trace: str | None = None
    trace_column: Name | None = None
    servers: Annotated[int, BeforeValidator(number)] | None = None
    discipline: str = "first-come"
    service: DurationTable | None = None
    actions: dict[Name, DurationTable] = {}  # noqa: RUF012 (pydantic copies defaults)
    waiting_cost: Number | dict[Name, Number] = 0.0
    patience: DurationTable | None = None
    time_price: Number = 0.0

    def build(self, instance: Instance, folder: Path) -> Market:
        """The market, checked against `instance`. The trace's path is relative to `folder`."""
        fields = self.model_dump(exclude={"trace_column"})
        if self.trace is not None:
            with located("trace"):
                fields["trace"] = read_trace(folder / self.trace, self.trace_column)
        elif self.trace_column is not None:
            raise InputError("trace_column: there is no trace. Name its file, or remove this key.")
        for key, table in (("service", self.service), ("patience", self.patience)):
            fields[key] = table and table.build(key)
        with located("actions"):
            fields["actions"] = {
                match("action", name, instance.actions): table.build(name)
                for name, table in self.actions.items()
            }
        if isinstance(self.waiting_cost, dict):
            with located("waiting_cost"):
                fields["waiting_cost"] = {
                    match("type", name, instance.types): cost
                    for name, cost in self.waiting_cost.items()
                }
        market = Market(**fields)
        market.durations(instance)  # refuses an action with no service time
        return market


def read_trace(path: str | Path, column: str | None = None) -> Floats:
    """The arrival times in a table's column, which is by default its only one or "time".

    Numbers are taken as they are. ISO 8601 timestamps become seconds since the earliest.
    """
    import pandas as pd

    from delegsim.files.tables import read_table

    table = read_table(path, [column] if column else ())
    with located(path):
        if table.frame.empty:
            raise InputError("the table has no rows. Give a header, then one arrival per row.")
        column = column or (table.header[0] if len(table.header) == 1 else "time")
        cells = table.cells(column).astype(str).str.strip()
        if not re.match(r"\d{4}-\d\d-\d\d", str(cells.iloc[0])):
            if re.fullmatch(r"[\d.]+", column):
                raise InputError(f"the header is the number {column}. Add a first row: time")
            return table.numbers(column, least=0)
        stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if stamps.hasnans:
            table.refuse(column, stamps.isna().to_numpy(), "Write it as 2025-03-01 14:30:00.")
        return (stamps - stamps.min()).dt.total_seconds().to_numpy()
