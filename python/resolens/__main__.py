"""``python -m resolens``."""

import sys

from resolens._cli import main

if __name__ == "__main__":
    sys.exit(main())
