"""The paragraph on a study's methods, and the works that it cites."""

from collections.abc import Sequence

from napari_maxtree.base.wording import counted
from napari_maxtree.files.tables import package_version
from napari_maxtree.study.comparing import voxel_words
from napari_maxtree.study.plan import Study
from napari_maxtree.study.results import FAILED, Outcome
from napari_maxtree.study.reviews import EXCLUDED

CITATIONS = (
    "Meijster, A. (2004). Efficient Sequential and Parallel Algorithms for Morphological Image Processing. "
    "PhD thesis, Rijksuniversiteit Groningen.",
    "Meijster, A. and Wilkinson, M. H. F. (2002). A Comparison of Algorithms for Connected Set Openings and "
    "Closings. IEEE Transactions on Pattern Analysis and Machine Intelligence 24(4), 484–494.",
    "Ouzounis, G. K. (2009). Generalized Connected Morphological Operators for Robust Shape Extraction. "
    "University of Groningen.",
)


def methods_paragraph(study: Study, outcomes: Sequence[Outcome]) -> str:
    counting, method = [each for each in outcomes if each.counts], study.method
    unit, mask = counting[0].facts.unit if counting else None, method.recipe.mask
    sizes = list(dict.fromkeys(map(voxel_words, counting)))
    voxels = f" (voxels of {' or '.join(sizes)})" if 0 < len(sizes) <= 3 else ""
    sentences = [
        f"We analysed {counted(len(counting), 'scan')}{voxels} with napari-maxtree {package_version()}, "
        "which filters by attributes of the Max-tree's connected components [1–3].",
        f"All had the same settings, taken {study.origin}: {method.recipe.describe(unit)}.",
    ]
    if mask.is_automatic:
        sentences.append(
            "The mask holds what stands out from each scan's own local background and noise, with walls at "
            f"{mask.wall:.0%} of each structure's height."
        )
    elif mask.level is None and not mask.takes_as_is:
        sentences.append("Each filtered scan was cut at its own Otsu threshold.")
    if method.measures == "vessels":
        prune = method.recipe.measuring.prune
        spurs = "bumps and stubs" if prune is None else f"spurs under {prune:g} {unit or 'px'}"
        sentences.append(
            f"The mask was thinned to centrelines, {spurs} were pruned, and each branch was measured."
        )
    else:
        sentences.append(_objects(study, unit or "px"))
    if method.vessel_recipe is not None:
        sentences.append(f"Vessels were segmented with: {method.vessel_recipe.describe(unit)}.")
    if not mask.takes_as_is:
        sentences.append(
            "To test the level, all was measured again with a stricter and a more generous mask."
        )
    fates = {
        "corrected interactively": sum(each.corrected for each in counting),
        "excluded on review": sum(each.status == EXCLUDED for each in outcomes),
        "not measurable": sum(each.status == FAILED for each in outcomes),
    }
    sentences += [
        f"{counted(n, 'scan')} {'was' if n == 1 else 'were'} {fate}." for fate, n in fates.items() if n
    ]
    return " ".join(sentences)


def _objects(study: Study, unit: str) -> str:
    measuring = study.method.recipe.measuring
    steps = {
        "holes were filled": measuring.fill_holes,
        f"touching objects were split at necks {measuring.split} {unit} deep": measuring.split is not None,
        f"crowds were parted into objects about {measuring.diameter} {unit} wide": measuring.split is None
        and measuring.diameter,
        "specks were left out": measuring.smallest is None,
        f"those under a size of {measuring.smallest} were left out": measuring.smallest,
        f"those over a size of {measuring.largest} were left out": measuring.largest is not None,
        "those on the border were left out": measuring.border != "keep",
    }
    return (
        "; ".join(["The mask's objects were counted", *(words for words, acts in steps.items() if acts)])
        + "."
    )
