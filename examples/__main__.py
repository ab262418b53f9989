"""Write an example's study and inputs, and run it: `python -m examples NAME --out DIR`."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from mimac.cli.main import main as mimac

NAMES = ("healthy-life", "regions", "twelve")


def main() -> int:
    """Give the exit status of `mimac run`, to which any other option is passed on."""
    parser = argparse.ArgumentParser(prog="python -m examples", description=__doc__)
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    options, others = parser.parse_known_args()
    study = options.out / "study.toml"
    # A study that is there already may have been edited, so it is run as it stands.
    if not study.exists():
        options.out.mkdir(parents=True, exist_ok=True)
        import_module(f"examples.{options.name.replace('-', '_')}").write(options.out)
    status = mimac(["run", str(study), "--out", str(options.out / "results"), *others])
    print(f"Study:  {study}")
    return status


if __name__ == "__main__":
    sys.exit(main())
