"""`spark-submit jobs/compare.py …` is `cascades compare …`."""

import sys

from cascade_udfs.cli import main

if __name__ == "__main__":
    main(["compare", *sys.argv[1:]])
