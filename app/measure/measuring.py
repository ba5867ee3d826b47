"""The measuring step of a recipe."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measuring:
    """How a result becomes objects. With no ``threshold`` the data choose it."""

    threshold: float | None = None

    def check(self) -> None:
        if self.threshold != self.threshold:
            raise ValueError("the threshold must be a number, not NaN")
