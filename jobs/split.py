"""spark-submit jobs/split.py ARGS..., with the arguments of `reservoir-spark split`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # so that a checkout runs without being installed

from reservoir_spark.cli.main import main

sys.exit(main(["split", *sys.argv[1:]]))
