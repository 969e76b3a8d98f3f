"""Whether this process is a driver that YARN runs, as under `spark-submit --master yarn --deploy-mode cluster`."""

import os
import re


def is_driver() -> bool:
    """Say whether Spark's application master started this Python. Only that has both variables."""
    return "SPARK_YARN_STAGING_DIR" in os.environ and "PYSPARK_GATEWAY_PORT" in os.environ


def is_retried_driver() -> bool:
    """Say whether an earlier attempt of this application has failed. A container's id ends in ATTEMPT_NUMBER."""
    container = re.fullmatch(r"container_\w+_(\d+)_\d+", os.environ.get("CONTAINER_ID", ""))
    return is_driver() and container is not None and int(container[1]) > 1
