"""`spark-submit jobs/restore.py …` is `cascades restore …`."""

import sys

from cascade_udfs.cli import main

if __name__ == "__main__":
    main(["restore", *sys.argv[1:]])
