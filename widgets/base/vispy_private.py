"""Every private name of vispy's that we use."""

from typing import Any


def can_take_over_drawing(scene: Any) -> bool:
    return hasattr(scene, "_update_pending")


def mark_drawn(scene: Any) -> None:
    """Tell a canvas that we have drawn its frame, so that it requests the next."""
    scene._update_pending = False


def volume_texture(node: Any) -> Any:
    """The texture of a visual that casts rays through a volume, or None."""
    return getattr(node, "_texture", None) if hasattr(node, "relative_step_size") else None


def apply_blending(node: Any) -> None:
    """Set OpenGL's state as a visual does before it draws."""
    node._configure_gl_state()
