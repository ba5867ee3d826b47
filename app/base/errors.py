"""The errors that bad input causes, and reporting them on a terminal."""

import sys

PROGRAM = "napari-maxtree"

# What bad input raises, each with a message that is ready for the user.
USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, ModuleNotFoundError)


def report(message: str) -> None:
    """Tell the user something, on standard error and clear of any progress bar."""
    from tqdm import tqdm

    tqdm.write(f"{PROGRAM}: {message}", file=sys.stderr)


def report_error(error: BaseException) -> None:
    """Report an error in one line."""
    report(f"error: {str(error) or type(error).__name__}")
