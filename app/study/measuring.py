"""Measures one scan of a study. Its record is written last, so a run that is killed leaves it undone."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.atlas import Atlas
from napari_maxtree.base.channels import without_channel_names
from napari_maxtree.base.segments import merged, segments_of, with_segments
from napari_maxtree.base.series import Series, stacked
from napari_maxtree.files import write
from napari_maxtree.files.tables import Provenance, Rows, package_version, preset_name, save_rows
from napari_maxtree.recipe.nearby_vessels import vessel_distances
from napari_maxtree.recipe.provenance import Record
from napari_maxtree.recipe.reports import Report, Run
from napari_maxtree.study.folder import MAPS, MASKS, RECIPE, Folder, digest_of, read_record, write_record
from napari_maxtree.study.opening import OpenScan, has_other_settings
from napari_maxtree.study.pictures import pictures_of
from napari_maxtree.study.plan import Method
from napari_maxtree.study.problems import why
from napari_maxtree.study.sheet import Entry
from napari_maxtree.study.survey import Facts, content_digest

TOTALS, ROWS, HISTOGRAM, _RESULT = "totals.csv", "rows.csv", "histogram.csv", "result.json"
_MOST_PICTURED = 3  # channels


def fingerprint(folder: Folder, entry: Entry, facts: Facts, method: Method) -> str:
    """Stands for all that a scan's results depend on."""
    corrections = [each for each in [folder.corrections(entry.name)] if each.exists()]
    return digest_of(
        package_version(), facts.digest, facts.error, content_digest(corrections), method.to_dict()
    )


def result_of(folder: Folder, name: str) -> dict[str, Any]:
    return read_record(folder.records(name) / _RESULT)


def is_done(folder: Folder, entry: Entry, wanted: str) -> bool:
    result = result_of(folder, entry.name)
    files = result.get("files", ())
    return (
        result.get("fingerprint") == wanted
        and "error" not in result
        and all((folder.root / each).exists() for each in files)
    )


def forget(folder: Folder, name: str) -> None:
    """Delete a scan's results. While its record lists them, a killed run's successor can finish that."""
    if files := result_of(folder, name).get("files"):
        write_record(folder.records(name) / _RESULT, {"files": files})
    for each in files or ():
        folder.remove(each)


def note_failure(folder: Folder, entry: Entry, wanted: str, error: str) -> None:
    forget(folder, entry.name)
    write_record(folder.records(entry.name) / _RESULT, {"fingerprint": wanted, "error": error})


def measure(
    folder: Folder, method: Method, entry: Entry, wanted: str, threads: int | None, cancel: Cancel
) -> str:
    """Write a scan's files and its record. Returns its error, or "" if there was none."""
    try:
        forget(folder, entry.name)
        result = _Measurement(folder, method, entry, threads, cancel).carry_out()
        write_record(folder.records(entry.name) / _RESULT, {"fingerprint": wanted, **result})
    except Exception as error:
        return why(error, entry.file)
    return ""


class _Measurement:
    def __init__(
        self, folder: Folder, method: Method, entry: Entry, threads: int | None, cancel: Cancel
    ) -> None:
        self.folder, self.method, self.entry, self.threads, self.cancel = (
            folder,
            method,
            entry,
            threads,
            cancel,
        )
        self.scan = scan = OpenScan(entry, folder.corrections(entry.name))
        self.recipe, self.warnings = scan.recipe(method.recipe), scan.warnings
        if scan.workspace and not scan.is_reviewed and has_other_settings(scan.workspace.recipe, self.recipe):
            self.warnings.append("Its workspace has other settings. Only its corrections were taken.")
        is_atlas = scan.region is not None and _is_atlas(scan.region, method.region_names)
        self.atlas = (
            Atlas.of(scan.region, method.region_names) if scan.region is not None and is_atlas else None
        )
        self.tables: dict[str, list[Rows]] = {TOTALS: [], ROWS: [], HISTOGRAM: []}
        self.values: list[dict[str, Any]] = []
        self.pictures: dict[str, list[dict[str, str]]] = {}

    def carry_out(self) -> dict[str, Any]:
        scan, masks, maps, all_warnings = self.scan, [], [], list(self.warnings)
        for frame in scan.frames:
            pipeline = scan.pipeline(frame, self.threads)
            recipe = self.recipe.for_frame(frame).transposed(pipeline.order)
            run = Run(pipeline, recipe, Record("", scan.series, self.method.recipe), frame)
            report = self._measure(run)
            title = scan.series.title(frame)
            all_warnings += [f"{title}: {each}" if len(scan.frames) > 1 else each for each in report.warnings]
            masks.append(mask := pipeline.stored_mask(recipe))
            if self.method.measures == "objects":
                masks[-1] = with_segments(
                    mask.with_data(pipeline.stored(pipeline.counted(recipe).labels)), ()
                )
            elif self.method.distance_maps:
                maps.append(pipeline.stored(pipeline.distances(recipe)).data)
            if (channel := self._channel(run)) not in self.pictures and len(self.pictures) < _MOST_PICTURED:
                shown = masks[-1].data.transpose(pipeline.order)
                self.pictures[channel] = pictures_of(
                    pipeline, recipe, shown, title, self.method.measures == "objects"
                )
        labels = stacked(scan.volume, scan.frames, [each.data for each in masks])
        volumes = {f"{MASKS}/{self.entry.name}_mask": with_segments(labels, merged(*map(segments_of, masks)))}
        if maps:
            volumes[f"{MAPS}/{self.entry.name}_distances"] = stacked(scan.volume, scan.frames, maps)
        if len(scan.frames) > 1 and not self.method.mask_format.endswith(("tif", "tiff", "zarr")):
            # The tables have the channels' names, so their loss is not worth a warning for each scan.
            volumes = {name: without_channel_names(each) for name, each in volumes.items()}
        files = [f"{name}.{self.method.mask_format}" for name in volumes]
        for name, volume in zip(files, volumes.values(), strict=True):
            (self.folder.root / name).parent.mkdir(exist_ok=True)
            write(self.folder.root / name, volume)
        records = self.folder.records(self.entry.name)
        written = [records / name for name, parts in self.tables.items() if parts]
        for path in written:
            save_rows(path, self.tables[path.name])
        write_record(
            records / "pictures.json", {"pictures": [each for own in self.pictures.values() for each in own]}
        )
        files += [
            each.relative_to(self.folder.root).as_posix() for each in (*written, records / "pictures.json")
        ]
        is_corrected = self.recipe != scan.uncorrected(self.method.recipe)
        return {"files": files, "corrected": is_corrected, "warnings": all_warnings, "values": self.values}

    def _measure(self, run: Run) -> Report:
        pipeline, cancel, series = run.pipeline, self.cancel, self.scan.series
        if self.method.measures == "vessels":
            run = run.with_beside(self.atlas, tissue_distances=True)
            report = run.branch_report(cancel=cancel)
        else:
            if (vessels := self.scan.vessels(run.frame)) is not None:
                vessels = vessel_distances(
                    pipeline, vessels.transpose(pipeline.order), self.method.vessel_recipe, cancel
                )
            run = run.with_beside(self.atlas, vessels)
            report = run.object_report(cancel=cancel)
        report = run.with_ranges(report._replace(lacks_ranges=not run.recipe.mask.takes_as_is), cancel)
        origin = self._origin()._replace(frame=series.name(run.frame))
        place = {"time_point": series.places(run.frame).get("time", ""), "channel_name": self._channel(run)}
        totals = report.totals._replace(
            last={**report.totals.last, "warnings": " ".join([*self.warnings, *report.warnings])}
        )
        parts = {TOTALS: totals, ROWS: report.rows._replace(missing="")}
        if run.beside.tissue_distances:
            parts[HISTOGRAM] = run.tissue_report(cancel=cancel).rows
        for name, rows in parts.items():
            self.tables[name].append(rows._replace(origin=origin, last={**rows.last, **place}))
        self._keep_values(report, self._channel(run) if self.entry.channel is None else "")
        return report

    def _keep_values(self, report: Report, channel: str) -> None:
        """For each region, each total with its values in the stricter and the more generous mask."""
        sums = {**report.totals.columns, **report.totals.last}
        numbers = [name for name, each in sums.items() if np.ndim(each) and each.dtype.kind in "if"]
        for row in range(report.totals.length):
            values = {
                name: [_plain(each[name][row]) for each in (sums, *report.trials) if name in each]
                for name in numbers
                if not name.endswith(("_low", "_high"))
            }
            region = "" if self.atlas is None else str(self.atlas.names[row])
            self.values.append({"channel": channel, "region": region, "totals": values})

    def _channel(self, run: Run) -> str:
        series = self.scan.series
        return series.channel_labels()[series.places(run.frame)["channel"]] if series.count("C") > 1 else ""

    def _origin(self) -> Provenance:
        """The same for all scans: what was chosen from each is in its other columns."""
        command = "network" if self.method.measures == "vessels" else "measure"
        origin = Record("", Series(), self.method.recipe).of(command, (), None)
        return Provenance(recipe=origin.recipe.replace(preset_name(origin.preset), RECIPE))


def _is_atlas(region: np.ndarray, names: Mapping[int, str]) -> bool:
    """A label image is, and so is any that has names."""
    values = np.unique(region[np.nan_to_num(region) != 0])
    return bool(names) or (len(values) > 1 and bool((values == np.rint(values)).all()))


def _plain(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
