"""Files in an object store, or behind any other fsspec URL."""

import errno
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeVar

from distmle.io.bytes import retrying
from distmle.io.bytes.credentials import revealed
from distmle.io.bytes.extras import require
from distmle.io.bytes.ranges import Ranges, Recent, Unreadable, changed

T = TypeVar("T")

CHUNK = 2**15
_PACKAGES = {
    "s3fs": ("s3", "s3a"),
    "gcsfs": ("gs", "gcs"),
    "adlfs": ("az", "abfs", "abfss"),
    "aiohttp": ("http", "https"),
    "huggingface_hub": ("hf",),
    "paramiko": ("sftp", "ssh"),
}
_BROKEN = "Connection|Timeout|Payload|IncompleteRead|HTTPClient"
"""In the names of the exceptions that libraries raise when a transfer fails."""
_infos = Recent(2**16)
_refreshed = Recent(64)


def filesystem(url: str, **settings: Any) -> tuple[Any, str]:
    """Return the URL's file system and its path there."""
    import fsspec

    protocols = {link.partition("://")[0] for link in url.split("::")}
    for package, served in _PACKAGES.items():
        if not protocols.isdisjoint(served):
            require(package, url)
    try:
        return fsspec.core.url_to_fs(revealed(url), **settings)
    except (ImportError, ValueError) as error:  # fsspec names the package that a protocol needs
        raise Unreadable(f"cannot read {url}: {error}") from None


@dataclass(frozen=True)
class Stored:
    """A file or folder, as one reading sees it."""

    url: str
    reading: str

    def exists(self) -> bool:
        return bool(self._info())

    def is_folder(self) -> bool:
        return self._info().get("type") == "directory"

    def size(self) -> int:
        if not (info := self._info()):
            raise FileNotFoundError(self.url)
        if info.get("size") is None and not self.is_folder():
            raise Unreadable(f"cannot read {self.url}, as its size is unknown: download it first")
        return int(info.get("size") or 0)

    def entries(self) -> list[str]:
        def listed(system: Any, inner: str) -> list[str]:
            # A store may list an empty object that stands for the folder itself.
            names = (name.rstrip("/") for name in system.ls(inner, detail=False))
            return [self._sibling(system, name) for name in names if name != inner.rstrip("/")]

        return self._ask(listed)

    def open(self) -> BinaryIO:
        return Ranges(self.size(), self._fetch, CHUNK, self).open()

    def _fetch(self, start: int, stop: int) -> bytes:
        beyond = stop + (stop == self.size())  # a byte more if it grew
        data = self._ask(lambda system, inner: system.cat_file(inner, start=start, end=beyond))
        if len(data) != stop - start:
            raise changed(self.url)
        return data

    def _info(self) -> dict[str, Any]:
        def look() -> dict[str, Any]:
            try:
                info = self._ask(lambda system, inner: system.info(inner))
            except FileNotFoundError:
                return {}
            return {"type": info.get("type"), "size": info.get("size")}

        return _infos.made(self, look)

    def _sibling(self, system: Any, inner: str) -> str:
        """Return the URL of ``inner``, keeping the host and any chained archive of this one."""
        first, chain, rest = self.url.partition("::")
        own = system._strip_protocol(first)
        if own and first.rstrip("/").endswith(own):
            return first.rstrip("/").removesuffix(own) + inner + chain + rest
        return system.unstrip_protocol(inner) + chain + rest

    def _ask(self, question: Callable[[Any, str], T]) -> T:
        def attempt() -> T:
            try:
                system, inner = filesystem(self.url)
                # fsspec would trust a listing for as long as the process lives.
                _refreshed.made((id(system), self.reading), lambda: _forget_listings(system))
                return question(system, inner)
            except (FileNotFoundError, MemoryError, Unreadable):
                raise
            except Exception as error:  # each library has its own
                raise _failure(error, self.url) from None

        return retrying.retried(attempt, self.url)


def _forget_listings(system: Any) -> bool:
    system.invalidate_cache()
    return True


def _failure(error: Exception, url: str) -> Exception:
    response = getattr(error.__cause__ or error, "response", None)  # as botocore gives it
    status = getattr(error, "status", None) or getattr(error, "code", None)
    if isinstance(response, dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    if status == 416:  # the range lies past the end
        return changed(url)
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    kinds = " ".join(kind.__name__ for kind in type(error).__mro__)
    if status in (401, 403) or isinstance(error, PermissionError):
        return retrying.Forbidden(f"cannot read {url}: access is denied ({cause})")
    if isinstance(status, int) and status >= 408:
        return retrying.failure_of(status, url)
    if "NoCredentials" in kinds:
        cause += "; for a public bucket, set FSSPEC_S3_ANON=true"
    if re.search(_BROKEN, kinds) or getattr(error, "errno", None) in (errno.EBUSY, errno.EAGAIN):
        return retrying.Passing(cause)
    return Unreadable(f"cannot read {url}: {cause}")
