"""Where each scan of a study stands, from its records and its review."""

from dataclasses import dataclass
from typing import Any

from napari_maxtree.study.measuring import fingerprint, result_of
from napari_maxtree.study.plan import Study
from napari_maxtree.study.reviews import ACCEPTED, EXCLUDED, read_reviews
from napari_maxtree.study.sheet import Entry
from napari_maxtree.study.survey import Facts

MEASURED, FAILED, PENDING = "measured", "failed", "pending"


@dataclass(frozen=True)
class Outcome:
    entry: Entry
    facts: Facts
    fingerprint: str
    status: str
    reason: str  # for its exclusion
    error: str
    has_results: bool
    corrected: bool
    warnings: list[str]

    @property
    def counts(self) -> bool:
        return self.status in (MEASURED, ACCEPTED)


def outcomes_of(study: Study) -> list[Outcome]:
    reviews, outcomes = read_reviews(study.folder), []
    for entry in study.entries:
        facts, review = Facts.load(study.folder, entry), reviews.get(entry.name)
        result: dict[str, Any] = result_of(study.folder, entry.name)
        if result.get("fingerprint") != (wanted := fingerprint(study.folder, entry, facts, study.method)):
            result = {}
        status = FAILED if "error" in result else MEASURED if result else PENDING
        has_results = status == MEASURED
        if review and (review.verdict == EXCLUDED or (has_results and review.fingerprint == wanted)):
            status = review.verdict
        reason = review.reason if review and status == EXCLUDED else ""
        said = (
            result.get("error", ""),
            has_results,
            result.get("corrected", False),
            result.get("warnings", []),
        )
        outcomes.append(Outcome(entry, facts, wanted, status, reason, *said))
    return outcomes
