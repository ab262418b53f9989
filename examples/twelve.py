"""A synthetic country with all twelve MicMac variables, and two scenarios."""

from pathlib import Path

from mimac.synthetic.twelve import write_twelve


def write(folder: Path) -> Path:
    """Write the study and its tables, and give the study's path."""
    return write_twelve(folder, scenarios=True)
