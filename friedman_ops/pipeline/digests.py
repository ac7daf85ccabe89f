"""Short names that change whenever the thing that they name does."""

import json
from hashlib import sha256
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# These only use finished sums. Everything else counts, so that a new module is never overlooked.
_AFTER_THE_SUMS = ("airflow", "cli", "report", "warehouses")


def digest(*things: object) -> str:
    return sha256(json.dumps(things, sort_keys=True).encode()).hexdigest()[:32]


def code_digest(package: Path) -> str:
    """Of all the code that can decide what a sum is."""
    files = {path.relative_to(package): path for path in package.rglob("*.py")}
    return digest(
        {
            name.as_posix(): sha256(path.read_bytes()).hexdigest()
            for name, path in files.items()
            if name.parts[0] not in _AFTER_THE_SUMS and path.is_file()
        }
    )


# Read at import, so that files that are replaced while this process runs are not credited with its sums.
CODE = code_digest(_PACKAGE)
