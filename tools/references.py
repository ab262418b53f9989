"""Write the pages and the snapshot that come from the source: `make docs`."""

from pathlib import Path

from tools.outputs_page import outputs_page
from tools.study_page import study_page
from tools.surface import surface

ROOT = Path(__file__).resolve().parents[1]
PAGES = {ROOT / "docs/study-file.md": study_page, ROOT / "docs/outputs.md": outputs_page}
SNAPSHOT = ROOT / "tests/docs/surface.txt"


def main() -> None:
    """Rewrite the pages, and add to the snapshot."""
    for path, page in PAGES.items():
        path.write_text(page(), encoding="utf-8")
    # Never remove a line: that would hide the very removal that the snapshot is meant to catch.
    promised = {*SNAPSHOT.read_text(encoding="utf-8").splitlines(), *surface()}
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(promised)), encoding="utf-8")


if __name__ == "__main__":
    main()
