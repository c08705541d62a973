"""Progress display for long work."""

import sys

from tqdm import tqdm


def progress_bar(enabled: bool | None, description: str, total: int | None = None) -> tqdm:
    """A bar on stderr that clears itself. With `enabled=None` only a person watching slow work sees it."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description,
        total=total,
        disable=not (watched if enabled is None else enabled),
        delay=3 if enabled is None else 0,
        leave=False,
        miniters=0,
        bar_format=None if total else "{desc} [{elapsed}{postfix}]",
    )
