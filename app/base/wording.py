"""Formats numbers for sentences, and quotes words for command lines."""

import os
import re
import shlex
import subprocess
from collections.abc import Sequence


def short(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"


def shell_line(words: Sequence[str]) -> str:
    """Join words into a command line, quoted for this system's shell."""
    return " ".join(map(quoted_for_windows, words)) if os.name == "nt" else shlex.join(words)


def quoted_for_windows(word: str) -> str:
    """Put a word in double quotes unless it is plain: cmd.exe and PowerShell act on a bare &, > or comma."""
    if re.fullmatch(r"[\w\-.:\\/+]+", word):
        return word
    # With a space in it, the word is put in quotes and its own quotes and backslashes are escaped.
    return '"' + subprocess.list2cmdline([f" {word}"])[2:]
