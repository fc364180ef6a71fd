"""spark-submit jobs/sample.py ARGS..., with the arguments of `reservoir-spark sample`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # so that a checkout runs without being installed

from reservoir_spark.cli.main import main

sys.exit(main(["sample", *sys.argv[1:]]))
