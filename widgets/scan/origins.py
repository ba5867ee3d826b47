"""What a table says about the layer that it was measured on."""

from napari.layers import Layer

from napari_maxtree.recipe.provenance import Record
from napari_maxtree.widgets.opening.layers import layer_origin
from napari_maxtree.widgets.scan.snapshot import Snapshot

MADE_FROM = "napari_maxtree.made_from"  # in a layer's metadata


def path_of(layer: Layer) -> str | None:
    """The file that the layer came from, or that its source did."""
    origin = layer_origin(layer)
    return str(origin.path) if origin else layer.source.path or layer.metadata.get(MADE_FROM)


def file_of(layer: Layer) -> str:
    """The layer's file, or else its name. A colour channel or a derived layer gets both."""
    path, origin = path_of(layer), layer_origin(layer)
    is_part = MADE_FROM in layer.metadata or (origin is not None and "S" in dict(origin.axes))
    return f"layer {layer.name}" if path is None else f"{path} (layer {layer.name})" if is_part else path


def record_of(snapshot: Snapshot, **flags: str | None) -> Record:
    """The provenance of a snapshot's tables. Call it on the GUI thread. ``flags`` name further files."""
    origin, links, part = layer_origin(snapshot.layer), snapshot.scan.links, snapshot.scan.image.region
    named = (origin.reading if origin else {}) | {"mask": links and file_of(links.layer)} | flags
    note = f"on the part {','.join(f'{side.start}:{side.stop}' for side in part)} alone" if part else ""
    record = Record(
        file_of(snapshot.layer), snapshot.placement.series, snapshot.stored_recipe(), named, note=note
    )
    return record.narrowed([snapshot.frame])


def file_name(snapshot: Snapshot, what: str) -> str:
    """A suggested file name for one frame, such as ``scan_mesh_T2``."""
    frame = snapshot.placement.series.name(snapshot.frame)
    return "_".join([snapshot.layer.name, what, *frame.replace("=", "").split()])
