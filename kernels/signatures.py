"""Kernels with their argument types as plain data, so that a process can compile them without any input."""

import importlib
import sys
from typing import Any

from numba import types

Signature = list[Any]  # a module, the name of a kernel, and its arguments' types


def compiled_signatures() -> list[Signature]:
    """Those of the kernels that this process has called."""
    return [
        signature_of(kernel, arguments)
        for name, module in sorted(sys.modules.items())
        if name.startswith(__package__ or "")
        for kernel in vars(module).values()
        if getattr(kernel, "targetoptions", {}).get("nogil") and kernel.__module__ == name
        for arguments in kernel.signatures
    ]


def signature_of(function: Any, arguments: Any) -> Signature:
    return [function.__module__, function.__name__, [_plain(each) for each in arguments]]


def compile_signature(module: str, name: str, arguments: list[Any]) -> None:
    getattr(importlib.import_module(module), name).compile(tuple(map(_typed, arguments)))


def _plain(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + ("" if kind.mutable else " readonly")
    if not hasattr(kind, "types"):
        return str(kind)
    fields, named = list(map(_plain, kind.types)), getattr(kind, "instance_class", None)
    return fields if named is None else {f"{named.__module__} {named.__name__}": fields}


def _typed(plain: Any) -> Any:
    if isinstance(plain, dict):
        ((name, fields),) = plain.items()
        module, name = name.split()
        return types.BaseTuple.from_types(
            list(map(_typed, fields)), getattr(importlib.import_module(module), name)
        )
    if isinstance(plain, list):
        return types.BaseTuple.from_types(list(map(_typed, plain)))
    name, *array = plain.split()
    scalar = getattr(types, "boolean" if name == "bool" else name)
    return types.Array(scalar, int(array[0]), array[1], readonly=len(array) > 2) if array else scalar
