"""Running a command in a new process, as from a terminal with no Spark."""

import os
import subprocess
import sys

OURS = sys.executable, "-m", "reservoir_spark"
# A child's peak would start from that of its parent, so a small process stands between.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(*words):
    env = {name: value for name, value in os.environ.items() if not name.startswith(("SPARK_HOME", "PYSPARK"))}
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, env=env).stdout


def ours(*words):
    return run(*OURS, *words)


def python(script, *words):
    return run(sys.executable, "-c", script, *words)


def peak(*words):
    """The MiB of a command's largest process."""
    return int(run(sys.executable, "-S", "-c", PEAK, *words)) >> 10
