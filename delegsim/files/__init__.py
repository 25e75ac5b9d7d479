"""Reading, checking and writing users' files."""

import json
from pathlib import Path

from delegsim.model import Instance


def load_instance(source: str | Path) -> Instance:
    """Read an instance from a path or by its bundled name."""
    from delegsim import scenarios

    path = Path(source)
    if not path.is_file():
        path = Path(scenarios.__file__).parent / f"{source}.json"
    data = json.loads(path.read_text())
    actions, types = data["actions"], data["types"]
    return Instance(
        outcomes=data["outcomes"],
        actions=[a["name"] for a in actions],
        costs=[a["cost"] for a in actions],
        probabilities=[a["probabilities"] for a in actions],
        types=[t["name"] for t in types],
        shares=[t["share"] for t in types],
        rewards=[t["rewards"] for t in types],
    )
