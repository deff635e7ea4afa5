"""`python -m ddf_fusion` is `ddf-fusion`."""

import sys

from ddf_fusion.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
