"""Files on a web server, which may give neither ranges nor a length.

The session is fsspec's, with the user's settings. The requests are made here, since fsspec takes
any failure for a missing file and any answer for the range that it asked for.
"""

import html
import re
import string
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple
from urllib.parse import quote, urldefrag, urljoin, urlsplit

from distmle.io.bytes import retrying, stores
from distmle.io.bytes.credentials import revealed
from distmle.io.bytes.ranges import Copy, Ranges, Recent, Unreadable, changed

SILENCE_SECONDS = 60
_RANGE = re.compile(r"bytes[ =](\d+)-\d+/(\d+)")
_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body)", re.IGNORECASE)
_LINK = re.compile(r"""<a\s[^>]*?href=["']([^"']+)""", re.IGNORECASE)
_found = Recent(2**16)
_copies = Recent(64)


@dataclass(frozen=True)
class _Answer:
    url: str
    """After any redirection."""
    size: int
    data: bytes
    """From where the range starts; from the start of the file if the server sent all of it."""
    whole: Copy | None = None


class _Found(NamedTuple):
    size: int
    in_ranges: bool
    page: str | None
    """The final URL, if this is a web page."""


@dataclass(frozen=True)
class WebFile:
    """A file, or a folder whose page links to its files, as one reading sees it."""

    url: str
    reading: str

    def exists(self) -> bool:
        return bool(self._look())

    def is_page(self) -> bool:
        return bool((found := self._look()) and found.page)

    def is_folder(self) -> bool:
        return self.is_page() and urlsplit(self._present().page or "").path.endswith("/")

    def size(self) -> int:
        return self._present().size

    def entries(self) -> list[str]:
        own = urlsplit(self.url)
        if not (own.path.endswith("/") or self.is_folder()):
            raise Unreadable(f"cannot read {self.url}: the server does not list it as a folder")
        base = (self._present().page or self.url).partition("?")[0]
        with self._ranges().open() as page:
            links = _LINK.findall(page.read().decode(errors="replace"))
        urls = {urldefrag(urljoin(base, html.unescape(link))).url for link in links}
        inside = [url for url in urls if re.fullmatch(rf"{re.escape(base)}[^/?]+/?", url)]
        # An answer's address has lost the user and password.
        host = f"://{own.netloc.rpartition('@')[2]}/"
        return [url.replace(host, f"://{own.netloc}/", 1) for url in inside]

    def open(self) -> BinaryIO:
        if self.is_page():
            raise Unreadable(
                f"{self.url} is a web page, not a data file: use the link that downloads the file"
            )
        return self._ranges().open()

    def _ranges(self) -> Ranges:
        found = self._present()
        if found.in_ranges:
            return Ranges(found.size, self._fetch, stores.CHUNK, self)
        whole = _copies.made(self, lambda: self._get(None).whole)
        if whole is None or whole.size != found.size:
            raise changed(self.url)
        return whole.ranges()

    def _present(self) -> _Found:
        if not (found := self._look()):
            raise FileNotFoundError(self.url)
        return found

    def _look(self) -> Any:
        return _found.made(self, self._first_request)

    def _first_request(self) -> _Found | bool:
        """Ask for the first chunk, and not by HEAD, which a signed URL does not allow."""
        try:
            first = self._get((0, stores.CHUNK))
        except FileNotFoundError:
            return False
        if first.whole is None and len(first.data) == min(first.size, stores.CHUNK):
            Ranges(first.size, self._fetch, stores.CHUNK, self).keep(0, first.data)
        return _Found(first.size, not first.whole, first.url if _PAGE.match(first.data) else None)

    def _fetch(self, start: int, stop: int) -> bytes:
        parts = []
        while start < stop:  # a server may send less than was asked for, or all the file
            if (whole := _copies.get(self)) is None:
                answer = self._get((start, stop))
                whole = answer.whole
            if (whole or answer).size != self.size():
                raise changed(self.url)
            parts.append(whole.read(start, stop) if whole else answer.data[: stop - start])
            start += len(parts[-1])
        return b"".join(parts)

    def _get(self, span: tuple[int, int] | None) -> _Answer:
        plain = self.url.partition("::")[0]
        settings = stores.filesystem(plain)[0].client_kwargs | {"requote_redirect_url": False}
        system, _ = stores.filesystem(plain, client_kwargs=settings)
        import aiohttp
        from fsspec.asyn import sync

        lasting = (aiohttp.ClientSSLError, aiohttp.ClientResponseError, aiohttp.InvalidURL)

        def attempt() -> _Answer:
            try:
                return sync(system.loop, _request, system, self.url, _address(self.url), span)
            except lasting as error:
                raise Unreadable(f"cannot read {self.url}: {error}") from None
            except (aiohttp.ClientError, TimeoutError) as error:
                raise retrying.Passing(str(error) or "the server does not answer") from None

        answer = retrying.retried(attempt, self.url)
        if answer.whole is not None:
            _copies.put(self, answer.whole)
        return answer


def _address(url: str) -> Any:
    """Escape only what a request cannot carry: a signature covers the very bytes of the rest."""
    from yarl import URL

    server, rest = re.fullmatch(r"(.*?//[^/?#]*)(.*)", revealed(url), re.DOTALL).groups()  # type: ignore[union-attr]
    rest = quote(re.sub(r"%(?![0-9A-Fa-f]{2})", "%25", rest), safe=string.punctuation)
    try:
        return URL(str(URL(server)).rstrip("/") + rest, encoded=True)
    except ValueError:
        raise Unreadable(f"cannot read {url}: it is not a valid URL") from None


async def _request(system: Any, url: str, address: Any, span: tuple[int, int] | None) -> _Answer:
    import aiohttp

    headers = {**system.kwargs.get("headers", {}), "Accept-Encoding": "identity"}
    if span is not None:
        headers["Range"] = f"bytes={span[0]}-{span[1] - 1}"
    # By default, any download ends after five minutes. Data that come compressed all the same are
    # left so, for ranges count the compressed bytes.
    timeout = aiohttp.ClientTimeout(sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
    options = {"timeout": timeout, **system.kwargs, "headers": headers, "auto_decompress": False}
    session = await system.set_session()
    async with session.get(address, **options) as response:
        if response.status not in (200, 206, 416) or (span is None and response.status != 200):
            dates = (response.headers.get(name, "") for name in ("Retry-After", "Date"))
            raise retrying.failure_of(response.status, url, retrying.seconds_asked(*dates))
        if response.status == 200:
            whole = Copy(url)
            async for data in response.content.iter_chunked(2**20):
                whole.write(data)
            return _Answer(str(response.url), whole.size, whole.read(0, stores.CHUNK), whole)
        given = _RANGE.fullmatch(response.headers.get("Content-Range", ""))
        if span and given and int(given[1]) == span[0] and (data := await response.read()):
            return _Answer(str(response.url), int(given[2]), data)
    return await _request(system, url, address, None)  # an empty file, or unsound ranges
