"""`python -m mimac` is the `mimac` command."""

import sys

from mimac.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
