"""Run the command line as `python -m rls_ident`."""

import sys

from rls_ident.cli import main

if __name__ == "__main__":
    sys.exit(main())
