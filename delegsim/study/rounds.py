"""The stored rounds of a study of a population, as the table of rounds.csv."""

import pandas as pd

from delegsim.study.results import Results
from delegsim.study.store import FORMAT


def rounds_table(results: Results) -> pd.DataFrame:
    """A row per point, δ, agent, replication, round and provider."""
    tables = []
    for (point, delta, agent), replications in results.details.items():
        for stored in replications:
            labels = {"point": point, "delta": delta, "agent": agent}
            labels["replication"] = stored["replication"]
            tables.append(pd.DataFrame({**labels, **stored["rounds"], "format": FORMAT}))
    if not tables:
        return pd.DataFrame()
    return pd.concat([table.astype({"mean_score": float}) for table in tables], ignore_index=True)
