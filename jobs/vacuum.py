"""`spark-submit jobs/vacuum.py …` is `cascades vacuum …`."""

import sys

from cascade_udfs.cli import main

if __name__ == "__main__":
    main(["vacuum", *sys.argv[1:]])
