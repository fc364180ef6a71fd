"""Short errors from long ones: carrying our messages out of Spark, and naming Spark's own causes."""

import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from reservoir_spark.core.sql import literal
from reservoir_spark.errors import ClusterError, InputError, OutputError, SamplingError

T = TypeVar("T")

_OPEN, _CLOSE = "<reservoir-spark>", "</reservoir-spark>"
_SECRET_NAME = re.compile(r"secret|password|passwd|token|credential|(access|account|encryption|api)[._]?key", re.I)
# In hdfs://host:8020/user/ann@CORP the colon starts a port. A bucket has none, and its secret may hold a slash.
URL_PASSWORD = re.compile(r"(?:(?<=s3:)|(?<=s3[an]:)|(?<=:)(?!//[^/\s:@]+:\d+/))//[^/\s:@\[]*:[^\s@]*@")
_URL_USER = re.compile(r"(https?://)[^/\s?#]*@", re.I)
_URL_QUERY = re.compile(r"""(https?://[^\s?"']*)\?[^\s"'\\]+""", re.I)
_secrets: set[str] = set()

CHANGED = "the input changed while it was being sampled. Run again once it is complete"
ODD_KEYS = "Neither Hadoop nor PyArrow can ask S3 for a key that has //, /./ or /../ in it. Rename such objects"
NOT_IN_BUCKET = "{detail} was listed, and cannot be found. If it was removed meanwhile, run again. " + ODD_KEYS
_KEYS_ADVICE = (
    "S3 refused the credentials. Check spark.hadoop.fs.s3a.access.key and secret.key (or the credentials provider), "
    "and that they may use this bucket"
)
_KNOWN_CAUSES = [
    (
        r"Class org\.apache\.hadoop\.fs\.s3a\.\S+ not found|NoClassDefFoundError: (software/amazon|com/amazonaws)",
        "the S3 connector is not on Spark's class path. Add --conf spark.jars.packages=org.apache.hadoop:hadoop-aws:"
        "VERSION, with the version of the hadoop-client-api jar in Spark's jars folder",
    ),
    (
        r"No FileSystem for scheme:? \"?(?P<detail>\w+)",
        "Spark has no connector for {detail}:// paths. Check the spelling, or add its jar with spark.jars.packages",
    ),
    (
        r"UnknownStoreException|NoSuchBucket",
        "the S3 bucket does not exist. Check its name and spark.hadoop.fs.s3a.endpoint",
    ),
    (r"SignatureDoesNotMatch|InvalidAccessKeyId|NoAuthWithAWSException|RequestTimeTooSkewed", _KEYS_ADVICE),
    (
        r"FileNotFoundException: No such file or directory: (?P<detail>s3a://.+)",
        NOT_IN_BUCKET,
    ),
    (
        r"Failed to find (?:the )?data source: avro",
        "Spark needs its Avro package. Add --conf spark.jars.packages=org.apache.spark:spark-avro_{release}",
    ),
    (
        r"Failed to find (?:the )?data source: (?P<detail>[\w.]*\w)",
        "Spark has no reader for {detail}. Name its package in --conf spark.jars.packages",
    ),
    (r"ExpiredToken|token has expired", "the store's credentials have expired. Renew them, and run again"),
    (r"StackOverflowError", "the data or the condition is nested too deeply for Spark. Flatten it"),
    (r"OutOfMemoryError", "Java ran out of memory. Raise spark.driver.memory or spark.executor.memory, or lower k"),
]
_DENIALS = [
    (r"(?:Service: (?:Amazon )?S3|s3a://).*Status Code: 403", _KEYS_ADVICE),
    (
        r"(?:AccessDenied|AccessControl)Exception: (?P<detail>.{1,300})",
        "access is denied: {detail}. Check the rights of the user that Spark runs as",
    ),
    (r"\b403 Forbidden|\", 403, ", "the store denied access. Check the rights of the user that Spark runs as"),
]
BUSY = (
    r"SlowDown|Status Code: (?:5\d\d|429)|Throttled|Connection reset|Broken pipe|NoHttpResponse|failed to respond"
    r"|Premature end of|HttpChannelEOF"
)
_TRANSPORT_CAUSES = [
    (BUSY, "the store kept throttling or dropping requests. Run again, or with fewer executors"),
    (
        r"Unable to execute HTTP request",
        "the S3 endpoint does not answer. Check spark.hadoop.fs.s3a.endpoint and the network",
    ),
    (
        r"Call From \S+ to (?P<detail>\S+) failed",
        "the HDFS NameNode at {detail} does not answer. Check the address in the path, or fs.defaultFS",
    ),
    (
        r"BlockMissingException|SocketTimeoutException|ConnectException|NoRouteToHostException",
        "the store's servers cannot be reached. Check them and the network, and run again",
    ),
]


class TransportError(ClusterError):
    """A store did not deliver, even when asked again. That says nothing about the file."""


class AccessDeniedError(ClusterError):
    """A store knows the user, and does not let them see this."""


class NeedsSparkError(ClusterError):
    """Only Spark can open an input or compile a filter. Raised before any row is read, it gives the plan its reason."""


def unreadable_value(reason: str) -> InputError:
    """The error for something that turns up only in the data, and that only Spark can read."""
    return InputError(f"{reason}. Let Spark read the input, with --reader spark or as a DataFrame")


class RowsLostError(ClusterError):
    """An executor went away with rows that it held. Drawing again is safe."""


def rows_lost() -> RowsLostError:
    """The error for held rows that are gone."""
    return RowsLostError("an executor was lost with rows of the sample. Draw it again with the same seed")


def changed_input() -> InputError:
    """The error for rows that differ between two passes."""
    return InputError(CHANGED)


def files_not_shared(folder: str) -> OutputError:
    """The error for part files that the executors have written to disks of their own."""
    return OutputError(f"the executors' files did not reach {folder}. Write to a store that all machines share")


def no_room(what: str, error: OSError) -> OutputError:
    """The error for something that cannot be kept in a temporary file."""
    return OutputError(
        f"cannot keep {what} in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder that has room"
    )


def emptied_input(output: str) -> InputError:
    """The error for a sample of no rows that would replace one of some."""
    return InputError(
        f"the input has no rows now, so the sample in {output} was left as it is. "
        "Check the input and --where, or remove that sample first"
    )


def is_secret(name: str) -> bool:
    """Whether a setting of this name holds a credential."""
    return bool(_SECRET_NAME.search(name)) and not name.endswith("provider")


def remember_secrets(settings: Iterable[tuple[str, str]]) -> None:
    """Note the credentials among these settings, so that `redact` can strike them from any text."""
    _secrets.update(value for name, value in settings if is_secret(name) and len(value) > 5)


def redact(text: str) -> str:
    """Strike known credentials, and the user, the password and the query of any URL in a text."""
    for secret in tuple(_secrets):  # another thread may add one
        text = text.replace(secret, "***")
    return _URL_QUERY.sub(r"\1?***", URL_PASSWORD.sub("//***@", _URL_USER.sub(r"\1***@", text)))


def sql_failure(*pieces: str) -> str:
    """An expression that fails the query with an InputError whose message joins these SQL expressions."""
    return f"raise_error(concat({', '.join([literal(_OPEN), *pieces, literal(_CLOSE)])}))"


@contextmanager
def on_executor() -> Iterator[None]:
    """Mark our errors, so that the driver finds them inside Spark's."""
    try:
        yield
    except SamplingError as error:
        raise InputError(f"{_OPEN}{error}{_CLOSE}{type(error).__name__}") from None


@contextmanager
def short_errors() -> Iterator[None]:
    """Turn a failure of Spark into one of our errors. The original stays in `__context__`."""
    try:
        yield
    except SamplingError:
        raise
    except Exception as error:
        if type(error).__module__.partition(".")[0] not in ("py4j", "pyspark"):
            raise
        raise explain(error) from None


@contextmanager
def if_permitted() -> Iterator[None]:
    """Pass over a store's answer that access is denied. Any other failure leaves open what is there, and is raised."""
    with suppress(AccessDeniedError, PermissionError), short_errors():
        yield


def again_if_lost(action: Callable[[], T], attempts: int = 3) -> T:
    """Run an action again when an executor took its rows with it."""
    for _ in range(attempts - 1):
        try:
            with short_errors():
                return action()
        except RowsLostError:
            continue
    with short_errors():
        return action()


def explain(error: BaseException) -> SamplingError:
    """The shortest true account of an exception from Spark."""
    text = _full_text(error)
    if ours := re.search(rf"{_OPEN}(.*?){_CLOSE}(\w*)", text, re.S):
        return _kinds_of(SamplingError).get(ours[2], InputError)(redact(ours[1]))
    if re.search(r"CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND|Checkpoint block \S+ not found", text):
        return rows_lost()
    by_kind = {ClusterError: _KNOWN_CAUSES, AccessDeniedError: _DENIALS, TransportError: _TRANSPORT_CAUSES}
    for kind, causes in by_kind.items():
        for pattern, message in causes:
            if found := re.search(pattern, text):
                return kind(redact(message.format(release=_release(), **found.groupdict())))
    cause = _deepest_cause(text)
    if file := re.search(r"(?:reading file|footer for file:?|footer from|footer in) (?:.*?path=)?(\w+:/[^\s;]+)", text):
        return InputError(redact(f"cannot read {file[1].rstrip('.')}: {cause}. Repair the file or leave it out"))
    return ClusterError(redact(f"Spark failed: {cause}"))


def _kinds_of(base: type[SamplingError]) -> dict[str, type[SamplingError]]:
    """A class of errors and all those below it, by their names."""
    return {base.__name__: base} | {
        name: one for kind in base.__subclasses__() for name, one in _kinds_of(kind).items()
    }


def _release() -> str:
    """The releases of Scala and of Spark, as the name of one of Spark's packages ends in them."""
    version = getattr(sys.modules.get("pyspark"), "__version__", "VERSION")
    return f"{'2.12' if version.startswith('3.') else '2.13'}:{version}"


def cause_of(error: BaseException) -> str:
    """The cause of an exception from Spark, in a form that can stand within a message of ours."""
    return str(explain(error)).removeprefix("Spark failed: ")


def _full_text(error: BaseException) -> str:
    try:
        return f"{error}\n{getattr(error, '_stackTrace', None) or getattr(error, 'stackTrace', None) or ''}"
    except Exception:  # py4j asks the JVM for the message, and the JVM may be gone
        return "the Java process has ended"


def _deepest_cause(text: str) -> str:
    """The line that says the most: a Python worker's error, else the last Java cause, else the first message."""
    python = re.findall(r"^(?:\w+\.)*\w+(?:Error|Exception): .+", text.split("\n\tat ")[0], re.M)
    causes = re.findall(r"^Caused by: (.+)", text, re.M)
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("An error occurred while")]
    line = python[-1] if "Traceback" in text and python else causes[-1] if causes else lines[0] if lines else "unknown"
    line = re.sub(r"^:? ?(?:[a-z]\w*\.)+\w+: ", "", line.strip())
    return str(re.sub(r"\s*SQLSTATE:.*", "", line)[:400].rstrip(".;"))
