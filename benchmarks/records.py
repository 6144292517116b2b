"""Results of long benchmarks, a JSON line each, so that a run can stop and go on."""

import json


def read(path, *key):
    """The latest row for each key."""
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {tuple(row[name] for name in key): row for row in rows}


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
