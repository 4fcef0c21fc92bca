"""What every navigation command writes beside its page."""

import json
from pathlib import Path

from odp.core.records import Record


def write_json(result: Record, path: Path) -> None:
    path.write_text(json.dumps(result.to_json(), indent=2) + "\n", encoding="utf-8")
