"""`python -m xmaxid` is the `xmaxid` command."""

import sys

from xmaxid.cli import main

if __name__ == "__main__":
    sys.exit(main())
