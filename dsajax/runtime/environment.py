"""What our own processes tell JAX before it starts. A user's program keeps the settings that it has."""

import os


def claim_memory_as_needed() -> None:
    """JAX would otherwise take three quarters of a card at its first operation there."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def open_no_accelerator() -> None:
    """Merely listing a card makes a context on it, which takes time and memory."""
    if "JAX_DEFAULT_DEVICE" not in os.environ:
        os.environ["JAX_PLATFORMS"] = "cpu"
