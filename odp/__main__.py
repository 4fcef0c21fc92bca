"""`python -m odp`."""

import sys

from odp.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
