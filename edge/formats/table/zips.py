"""What a ZIP of logs and a workbook, which is a ZIP too, are both checked for."""

import zipfile
import zlib

from edge.errors import InputError

BOUNDED_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
# What `zipfile` raises for a file that is no ZIP, is damaged, or has a password.
ZIP_ERRORS = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError


def refuse_unbounded(archive: zipfile.ZipFile, where: str) -> None:
    """Raise InputError unless every file is stored or deflated.

    `zipfile` unpacks bzip2 and LZMA with no limit, whatever size a file declares.
    """
    if any(member.compress_type not in BOUNDED_METHODS for member in archive.infolist()):
        raise InputError(f"{where}: is not compressed as usual; make it again with Deflate")
