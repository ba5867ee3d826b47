"""Words for what is wrong with a study, or with one of its scans."""

from collections.abc import Sequence
from pathlib import Path

from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.kernels.threads import Cancelled

_MOST = 20


def refuse(subject: str, problems: Sequence[str]) -> None:
    """Raise ValueError with all of them, so that they take one edit to mend."""
    start = f"{subject}: " if subject else ""
    if len(problems) == 1:
        raise ValueError(start + problems[0])
    if problems:
        more = [f"and {len(problems) - _MOST} more"] if len(problems) > _MOST else []
        raise ValueError("\n  ".join([f"{start}nothing was measured:", *problems[:_MOST], *more]))


def why(error: Exception, scan: Path) -> str:
    """An error as a scan's row gives it. Even a fault of ours stops no other scan."""
    if isinstance(error, Cancelled):
        raise error
    text = " ".join(str(error).removeprefix(f"{scan}: ").split())
    return text if isinstance(error, USER_ERRORS) and text else f"{type(error).__name__} {text}".strip()
