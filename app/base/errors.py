"""The errors that bad input causes, and reporting them on a terminal."""

import errno
import sys
import warnings

PROGRAM = "napari-maxtree"

# What bad input raises, each with a message that is ready for the user.
USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, ModuleNotFoundError)


class Caveat(UserWarning):
    """Something that the user should know about work that did succeed."""


def warn(message: str) -> None:
    """Commands print it as a line, and napari shows it as a notification."""
    warnings.warn(message, Caveat, stacklevel=3)


def cause_of(error: OSError) -> str:
    """The system's words for an error, and plain ones for a full disk."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"the disk is full ({error.strerror})"
    if error.errno is None and " requested and " in str(error):  # NumPy hides the reason for a short write
        return "the disk is full, or the file is too large for it"
    return error.strerror or str(error)


def report(message: str) -> None:
    """Tell the user something, on standard error and clear of any progress bar."""
    from tqdm import tqdm

    tqdm.write(f"{PROGRAM}: {message}", file=sys.stderr)


def report_error(error: BaseException) -> None:
    """Report an error in one line."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return report(f"error: {f'{error.filename}: ' if error.filename else ''}{cause_of(error)}")
    report(f"error: {str(error) or type(error).__name__}")
