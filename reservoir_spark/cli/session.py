"""The Spark session of one run: started only when needed, quiet, and left alone under spark-submit."""

from __future__ import annotations

import logging
import os
import re
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from reservoir_spark.cli.job import Job
from reservoir_spark.cli.signals import Interrupts
from reservoir_spark.cli.surroundings import is_local_by_default
from reservoir_spark.errors import ClusterError, UsageError
from reservoir_spark.filesystems.aws import CREDENTIALS, s3a_settings
from reservoir_spark.runtime.failures import is_secret, redact, remember_secrets
from reservoir_spark.runtime.site import (
    REMOTE_VARIABLE,
    SITE_VARIABLES,
    check_java,
    check_pyspark,
    site_configuration,
    under_spark_submit,
)
from reservoir_spark.runtime.workers import lacking

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from reservoir_spark.engines.spark_engine import SparkEngine

_DEFAULTS = {
    "spark.ui.showConsoleProgress": "false",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
}
_LOCAL_DEFAULTS = {"spark.master": "local[*]", "spark.ui.enabled": "false", "spark.app.name": "reservoir-spark"}
_CONNECT_SECONDS = 15
_S3A = "spark.hadoop.fs.s3a."


def require(
    *modules: str, fix: str = "Install reservoir-spark with pip, or ship an environment with --archives"
) -> None:
    """Name at once the libraries that the driver lacks."""
    if missing := lacking(modules):
        raise ClusterError(f"the Python at {sys.executable} lacks {', '.join(missing)}. {fix}")


class Session:
    """Starts Spark on the first call of `get`. `reason` says why the job needs it."""

    def __init__(self, job: Job, interrupts: Interrupts) -> None:
        self._job, self._interrupts = job, interrupts
        self.running: SparkSession | None = None
        self._ours = False
        self.reason: str | None = None  # None for as long as the job does without Spark
        is_here = job.master or under_spark_submit()
        self._remote = job.remote or (None if is_here else os.environ.get(REMOTE_VARIABLE))
        self._configured = under_spark_submit() or bool(site_configuration())

    @cached_property
    def engine(self) -> SparkEngine:
        """Spark's engine. Asking for it imports PySpark, but starts no session yet."""
        check_pyspark(self.reason)
        require("numpy", "pyarrow")
        from reservoir_spark.engines.spark_engine import SparkEngine
        from reservoir_spark.executors.spark_workers import LIBRARIES
        from reservoir_spark.spark.hadoop import HadoopLocations
        from reservoir_spark.spark.session_locations import ClientLocations

        require(*LIBRARIES)
        if self._remote:
            return SparkEngine(ClientLocations(self.get))
        return SparkEngine(HadoopLocations(self.get, local_default=is_local_by_default(self._job)))

    def get(self) -> SparkSession:
        """The running session."""
        if self.running is None:
            check_pyspark(self.reason)
            from pyspark.sql import SparkSession

            self.running = SparkSession.getActiveSession()
            if self._remote:
                self.running, self._ours = self._connect(self._remote), True
                self._interrupts.cancel = self.running.interruptAll
            elif self.running is None:
                self.running, self._ours = self._start(), True
                self._interrupts.listen()
                self._interrupts.cancel = self.running.sparkContext.cancelAllJobs
        return self.running

    def stop(self) -> None:
        """Stop the session, if this run started it."""
        if self.running and self._ours:
            with suppress(Exception):
                if self._remote:
                    from reservoir_spark.spark import holding, transfer

                    holding.release_all(self.running)
                    if transfer.is_client_of_3():  # stopping it frees nothing on the server, and may never return
                        return
                self.running.stop()

    def _connect(self, url: str) -> SparkSession:
        require("grpc", "grpc_status", fix="Install the client of Spark Connect: pip install 'pyspark[connect]'")
        remember_secrets(re.findall(r";([^;=]+)=([^;]*)", url))
        self._hush()
        import grpc
        from pyspark.sql import SparkSession
        from pyspark.sql.connect.client import core

        from reservoir_spark.spark import jvm
        from reservoir_spark.spark.holding import use_staging

        builder: Any = getattr(core, "DefaultChannelBuilder", core.ChannelBuilder)
        address = builder(url)
        given = [*self._job.conf, *(name for reading in self._job.readings for name in reading.options)]
        if (secrets := list(filter(is_secret, given))) and not jvm.is_private(address):
            raise UsageError(
                f"{secrets[0]} would cross the network in clear text. "
                "Add /;use_ssl=true to the server's address, or set it on the server"
            )
        try:  # the client itself would try for ten minutes without a word
            with address.toChannel() as channel:
                grpc.channel_ready_future(channel).result(_CONNECT_SECONDS)
        except grpc.FutureTimeoutError:
            raise ClusterError(f"no Spark Connect server answers at {address.endpoint}. Check --remote") from None
        session = SparkSession.builder.remote(url).getOrCreate()
        use_staging(session, self._job.staging)
        for name, value in self._job.conf.items():
            session.conf.set(name, value)
        return session

    def _hush(self) -> None:
        if not self._job.verbose:
            warnings.filterwarnings("ignore", module="pyspark")
            # Py4J also writes to the root logger, as when Ctrl-C reaches the handler of a context that is starting.
            for name in ("", "py4j", "SQLQueryContextLogger", "DataFrameQueryContextLogger"):
                logging.getLogger(name).disabled = True

    def _start(self) -> SparkSession:
        job = self._job
        if not under_spark_submit():
            check_java(self.reason)
        from pyspark import SparkConf
        from pyspark.sql import SparkSession

        from reservoir_spark.spark import jvm

        wanted = job.conf | ({"spark.master": job.master} if job.master else {})
        if not under_spark_submit():
            wanted = self._s3_settings() | wanted
            self._launch(wanted)
        jvm.launch()
        if not job.verbose:
            jvm.mute_log()
        self._hush()
        conf = SparkConf()
        for name, value in wanted.items():
            if not (under_spark_submit() and name in ("spark.master", "spark.submit.deployMode")):
                (conf.setIfMissing if under_spark_submit() else conf.set)(name, value)
        for name, value in (_DEFAULTS if under_spark_submit() else _DEFAULTS | _LOCAL_DEFAULTS).items():
            conf.setIfMissing(name, value)
        if not under_spark_submit():
            conf.set("spark.ui.showConsoleProgress", "false")  # the PySpark launcher turns it on
        if (job.output_table or job.names_table) and jvm.site_has_hive():
            conf.setIfMissing("spark.sql.catalogImplementation", "hive")
        if conf.get("spark.master", "").startswith("local"):
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        remember_secrets(conf.getAll())
        return SparkSession.builder.config(conf=conf).getOrCreate()

    def _launch(self, wanted: dict[str, str]) -> None:
        from pyspark import SparkConf

        from reservoir_spark.spark import jvm

        if self._job.master and not re.match(r"local|spark://|yarn$|k8s://", self._job.master):
            raise UsageError(
                f"--master must be local[N], spark://HOST:PORT, yarn or k8s://..., not {self._job.master!r}"
            )
        # These become the JVM's command line, which others can see. Credentials are set later.
        public = [(name, value) for name, value in wanted.items() if not is_secret(name)]
        if not any(name in os.environ for name in (*SITE_VARIABLES, "SPARK_HOME")):
            public.insert(0, ("spark.driver.memory", "2g"))
        with tempfile.TemporaryFile() as chatter:
            try:
                conf = SparkConf(loadDefaults=False).setAll(public)
                jvm.start(conf, None if self._job.verbose else chatter, self._interrupts.children)
            except Exception:
                chatter.seek(0)
                lines = [line for line in chatter.read().decode(errors="replace").splitlines() if line[:1].isalpha()]
                reason = redact(" ".join(lines[-2:]))[:400]
                raise ClusterError(f"Spark did not start (it needs Java 17 or later): {reason}") from None

    def _s3_settings(self) -> dict[str, str]:
        """The settings that lead Spark to the S3 that a local run would reach, unless it is told of another."""
        job = self._job
        on_s3 = any(re.match("s3[an]?:", path) for path in (*job.inputs, *job.exclude, job.output or ""))
        if not on_s3 or self._configured or f"{_S3A}endpoint" in job.conf:
            return {}
        found = s3a_settings(with_credentials=False)
        # Unless the user has chosen a store or a profile, S3A's own chain has always found the credentials.
        is_chosen = "endpoint" in found or {"AWS_PROFILE", "AWS_NO_SIGN_REQUEST"} & os.environ.keys()
        if is_chosen and not any(_S3A + name in job.conf for name in CREDENTIALS):
            found = s3a_settings()
        return {_S3A + name: value for name, value in found.items()}
