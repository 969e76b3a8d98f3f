"""`spark-submit jobs/undo.py …` is `cascades undo …`."""

import sys

from cascade_udfs.cli import main

if __name__ == "__main__":
    main(["undo", *sys.argv[1:]])
