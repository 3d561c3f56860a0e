"""Run the command line as ``python -m fieldscan``."""

import sys

from fieldscan.cli import main

if __name__ == "__main__":
    sys.exit(main())
