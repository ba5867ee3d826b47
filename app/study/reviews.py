"""What the user has decided about each scan. It is the user's work, so no run changes or drops it."""

import json
from dataclasses import asdict, dataclass

from napari_maxtree.recipe.tables import typed
from napari_maxtree.study.folder import Folder, write_record

VERSION = 1
ACCEPTED, EXCLUDED = "accepted", "excluded"


@dataclass(frozen=True)
class Review:
    """An acceptance holds for the results that have this ``fingerprint``, and an exclusion for any."""

    verdict: str
    reason: str = ""
    fingerprint: str = ""


def read_reviews(folder: Folder) -> dict[str, Review]:
    """By the scans' names."""
    if not folder.reviews.exists():
        return {}
    try:
        record = json.loads(folder.reviews.read_bytes())
        if record["version"] != VERSION:
            raise ValueError(f"it is of version {record['version']}; upgrade napari-maxtree")
        reviews = {name: typed(each, Review, name) for name, each in record["scans"].items()}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{folder.reviews}: it cannot be read: {error}") from None
    for name, each in reviews.items():
        if each.verdict not in (ACCEPTED, EXCLUDED):
            raise ValueError(f"{folder.reviews}: the verdict on {name} must be {ACCEPTED} or {EXCLUDED}")
    return reviews


def save_review(folder: Folder, name: str, review: Review | None) -> None:
    """None takes the scan's review back."""
    reviews = read_reviews(folder) | {name: review}
    write_record(
        folder.reviews,
        {"version": VERSION, "scans": {key: asdict(each) for key, each in reviews.items() if each}},
    )
