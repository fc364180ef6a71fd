"""Files that stand where data should be: archives, pointers, error pages and other binary formats."""

from __future__ import annotations

import re
import tarfile
from contextlib import suppress

from reservoir_spark.errors import InputError

POINTER_BYTES = range(60, 200)  # the sizes of Git LFS and git-annex pointers
ARROW = rb"ARROW1\0\0|\xff{4}...\0.\0\0\0"  # how a file or a stream starts
_UNPACK = "Unpack it, or use gzip or zstd"
_EXPORT = "Export it as CSV or Parquet"
_LEAVE_OUT = "Leave it out, as with --option pathGlobFilter="

_POINTERS = {
    rb"version https://(git-lfs|hawser)\.github\.com/spec/v\d": "a Git LFS pointer. Fetch the data with: git lfs pull",
    rb"(/|(\.\./)*\.git/)annex/objects/\S+--\S+\s*\Z": "a git-annex pointer. Fetch the data with: git annex get",
}
# Each has bytes that no table or log starts with.
_SIGNATURES = {
    rb"PAR1\x15": "a Parquet file. Give --format parquet",
    rb"ORC[\x00-\x08\x0e-\x1f]|ORC\n.{0,8}[\x00-\x08]": "an ORC file. Give --format orc",
    rb"Obj\x01": "an Avro file. Give --format avro",
    ARROW: "an Arrow file. Give --format arrow, once it is unpacked",
    rb"FEA1.{0,8}\0": "a file of Feather's first version. Write it again in the current one",
    rb"SEQ[\x04-\x06].org\.": f"a Hadoop SequenceFile. {_EXPORT}",
    rb"PK\x03\x04|PK\x05\x06": "a zip archive or an Excel workbook. Unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|!<arch>\n": "an archive. Unpack it",
    rb"\x1f\x8b\x08|\x28\xb5\x2f\xfd|BZh.1AY&SY": "compressed twice. Unpack it once",
    rb"\xfd7zXZ": f"compressed with xz. {_UNPACK}",
    rb"\x1f\x9d|\x89LZO\0|LZIP\x01|\x5d\0\0.\0\xff{8}": f"compressed with compress, LZO or LZMA. {_UNPACK}",
    rb"\x02\x21\x4c\x18": "in LZ4's legacy format. Unpack it, or compress it without -l",
    rb"\xff\x06\0\0sNaPpY": f"in Snappy's own framing, not Hadoop's. {_UNPACK}",
    rb"\x82SNAPPY": f"in snappy-java's framing, not Hadoop's. {_UNPACK}",
    rb"SQLite format 3\0|.{8}DUCK.{,4}\0|PGDMP\x01": f"a database. {_EXPORT}",
    rb"\x89HDF\r\n|\x93NUMPY|CDF[\x01\x02]\0|\x80[\x04\x05]\x95": f"a file of HDF5, NumPy, NetCDF or pickle. {_EXPORT}",
    rb"<stata_dta>|\$FL[23]@\(#\)|\0{12}\xc2\xea|(RDX\d\n)?X\n\0\0\0": f"a file of Stata, SPSS, SAS or R. {_EXPORT}",
    rb"%PDF-\d\.\d[\r\n]": f"a PDF document. {_LEAVE_OUT}",
    rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a.{,7}\0|RIFF.{4}(WEBP|WAVE|AVI )": f"a picture or a recording. {_LEAVE_OUT}",
    rb"\0GITCRYPT\0|Salted__|age-encryption\.org/v1\n|-----BEGIN PGP MESSAGE-----": "encrypted. Decrypt it",
    rb"\0{512}\0*\Z": "zero bytes, as an unfinished copy leaves. Copy it again",
}
_PAGE = re.compile(r"\s*(<\?xml[^>]*>|<!doctype html|<html[\s>]|<Error><Code>)", re.IGNORECASE)
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def refuse_pointer(head: bytes, path: str) -> None:
    """Fail if these are the first bytes of a file that only names its data."""
    for pattern, what in _POINTERS.items():
        if re.match(pattern, head):
            raise InputError(f"{path} is not data but {what}")


def refuse_known(head: bytes, path: str) -> None:
    """Fail if these first bytes, decompressed, are those of a known format that is not text."""
    refuse_pointer(head, path)
    if _is_tar(head):
        raise InputError(f"{path} is not text but a tar archive. Unpack it with tar -xf, and sample its files")
    for pattern, what in _SIGNATURES.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{path} is not text but {what}")


def refuse_binary(head: bytes, path: str) -> None:
    """Fail if the start of a file has many control characters of many kinds, or the zeros of UTF-16 or UTF-32.

    Hive's delimiters are only a few kinds.
    """
    head = head[:4096]
    controls = _CONTROLS.findall(head)
    if b"\0" in controls and len(set(controls)) > 8 and len(controls) > len(head) // 20:
        raise InputError(f"{path} looks binary. Leave it out, or give --option encoding=NAME if it is text")
    if head.count(0) >= max(2, len(head) // 5):
        name = f"utf-{32 if bytes(3) in head[:4] else 16}-{'le' if head[0] else 'be'}"
        raise InputError(f"{path} has many zero bytes. If it is text, give --option encoding={name}")


def refuse_page(text: str, path: str) -> None:
    """Fail if what should be CSV or JSON is markup, as a download that failed leaves."""
    if _PAGE.match(text):
        raise InputError(
            f"{path} is HTML or XML, perhaps the error page of a download. Fetch it again, or give --format text"
        )


def _is_tar(head: bytes) -> bool:
    """A tar header ends its fields with zero bytes, and has a checksum."""
    with suppress(tarfile.HeaderError):
        return b"\0" in head[:512] and bool(tarfile.TarInfo.frombuf(head[:512], "utf-8", "replace"))
    return False
