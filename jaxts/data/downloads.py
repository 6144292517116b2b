"""Fetching yields from their publishers."""

import email.utils
import hashlib
import http.client
import re
import time
import urllib.error
import urllib.parse
import urllib.request
import warnings
from pathlib import Path

from jaxts.data.choices import Choices
from jaxts.data.sheets import MAX_FILE_BYTES
from jaxts.data.surveys import read_surveys
from jaxts.data.tables import read_tables
from jaxts.errors import InputError, require_count
from jaxts.files import atomic, cache_folder

_BOARD = "https://www.federalreserve.gov/data/yield-curve-tables"
_ECB_RATES = "+".join(f"SR_{maturity}" for maturity in ("3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"))
_SPF = "https://www.philadelphiafed.org/-/media/frbp/assets/surveys-and-data/survey-of-professional-forecasters"
SOURCES = {
    "us-zero": f"{_BOARD}/feds200628.csv",
    "tips": f"{_BOARD}/feds200805.csv",
    "ecb": f"https://data-api.ecb.europa.eu/service/data/YC/B.U2.EUR.4F.G_N_A.SV_C_YM.{_ECB_RATES}?format=csvdata&detail=dataonly",
    "spf": f"{_SPF}/historical-data/meanlevel.xlsx",
    "spf-median": f"{_SPF}/historical-data/medianlevel.xlsx",
}
_FRED = "https://fred.stlouisfed.org/graph/fredgraph.csv?id="
_FRESH_SECONDS = 12 * 3600
_SLOWEST = 10  # a whole reply may take this many time-outs
_LONGEST_WAIT = 120  # seconds, for a server that asks for a pause
_LATER = "Try again later, or fetch the file in a browser and give it to jaxts."


class _Failure(Exception):
    """A fetch failed. Unless the cause is `lasting`, it may help to `wait` so many seconds and try again."""

    def __init__(self, cause: str, lasting: bool = False, wait: float = 0, remedy: str = _LATER) -> None:
        super().__init__(cause)
        self.lasting, self.wait, self.remedy = lasting, wait, remedy


def _asked_wait(header: str) -> float:
    """The seconds in a `Retry-After`, which holds either those or a date."""
    try:
        return (
            float(header) if header.isdecimal() else email.utils.parsedate_to_datetime(header).timestamp() - time.time()
        )
    except (TypeError, ValueError, OverflowError):
        return 0


def _refusal(error: urllib.error.HTTPError) -> _Failure:
    cause, wait = (
        f"the server answered {error.code} {error.reason}",
        _asked_wait(error.headers.get("Retry-After", "").strip()),
    )
    if error.code in (404, 410):
        return _Failure(cause, True, remedy="It knows no such series or file. Check the name, or give a --mirror.")
    if error.code < 500 and error.code not in (408, 429):
        return _Failure(cause, True, remedy="Check the name, or fetch the file in a browser and give it to jaxts.")
    if wait > _LONGEST_WAIT:
        return _Failure(f"{cause}, and asked for a pause of {wait / 60:.0f} minutes", True)
    return _Failure(cause, wait=wait)


def address(source: str, mirror: str | None = None) -> str:
    """A source's URL, on its publisher's host or on a mirror with the same paths."""
    source = str(source)
    series = re.fullmatch(r"fred:(\w+(?:,\w+)*)", source, re.ASCII)
    if not series and source not in SOURCES:
        raise InputError(
            f"Unknown source {source!r}. Choose from: {', '.join(SOURCES)}, or FRED series as fred:DGS2,DGS10."
        )
    url = _FRED + series[1].upper() if series else SOURCES[source]
    if mirror is None:
        return url
    if not re.fullmatch(r"https?://[!-~]+", str(mirror)):
        raise InputError(f"A mirror is a URL that starts with http:// or https://, and not {mirror!r}.")
    return mirror.rstrip("/") + urllib.parse.urlsplit(url)._replace(scheme="", netloc="").geturl()


def _fetch(url: str, timeout: float) -> bytes:
    content, deadline = bytearray(), time.monotonic() + _SLOWEST * timeout
    try:
        request = urllib.request.Request(url, headers={"User-Agent": "jaxts"})
        with urllib.request.urlopen(request, timeout=timeout) as reply:
            while block := reply.read1(1 << 20):
                content += block
                if len(content) > MAX_FILE_BYTES or time.monotonic() > deadline:
                    raise _Failure("the reply is too large or too slow", lasting=True)
            unmeasured = reply.length is None and not reply.chunked
            if reply.length or (
                unmeasured and not content.endswith(b"\n") and not content.startswith((b"PK", b"\x1f\x8b"))
            ):
                raise _Failure("the reply was cut off")
    except urllib.error.HTTPError as error:
        error.close()
        raise _refusal(error) from None
    except http.client.IncompleteRead:
        raise _Failure("the reply was cut off") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise _Failure(str(getattr(error, "reason", error))) from None
    return bytes(content)


def _store(content: bytes, path: Path) -> None:
    """Replace the cached copy, but only by a table that reads."""
    with atomic(path) as scratch:
        scratch.write_bytes(content)
        try:
            if path.name.startswith("spf"):
                read_surveys(scratch)
            else:
                read_tables(scratch, Choices(date_order="month-first"))
        except InputError as error:
            raise _Failure(str(error).replace(str(scratch), "the reply").split(". ")[0]) from None


def download(
    source: str, *, refresh: bool = False, timeout: float = 30, retries: int = 2, mirror: str | None = None
) -> Path:
    """The publisher's file in the cache, for `read_yields`: `us-zero`, `tips`, `ecb` or `fred:DGS2,DGS10`. For
    `surveys` there are `spf` and `spf-median`, the means and the medians of the Survey of Professional Forecasters.

    A copy under twelve hours old is used as it is, unless `refresh`. If the publisher cannot be
    reached, an older copy is used with a warning.

    Args:
        source: One of the names above.
        refresh: Whether to fetch it even if the copy is recent.
        timeout: The seconds to wait for the publisher.
        retries: How often to try again.
        mirror: An address to use in place of the publisher's.

    Returns:
        The path of the file.

    Example:
        >>> jaxts.read_yields(jaxts.download("us-zero"), start=1990)  # doctest: +SKIP
    """
    url = address(source, mirror)
    require_count("The number of retries", retries, least=0, most=100)
    if not (isinstance(timeout, int | float) and 0 < timeout < 1e6):
        raise InputError(f"The time-out must be a positive number of seconds, not {timeout}.")
    folder = cache_folder("downloads")
    if folder is None:
        raise InputError("The cache folder cannot be written. Name another in the variable JAXTS_CACHE.")
    ending = "xlsx" if url.endswith(".xlsx") else "csv"
    path = folder / f"{source.partition(':')[0]}-{hashlib.sha256(url.encode()).hexdigest()[:12]}.{ending}"
    if path.exists() and not refresh and time.time() - path.stat().st_mtime < _FRESH_SECONDS:
        return path
    wait = 0.0
    for attempt in range(retries + 1):
        time.sleep(max(min(0.5 * (2**attempt - 1), 10), wait))
        try:
            _store(_fetch(url, timeout), path)
            return path
        except _Failure as failure:
            cause, remedy, wait = f"Cannot download {url}: {failure}.", failure.remedy, failure.wait
            if failure.lasting:
                break
    if refresh or not path.exists():
        raise InputError(f"{cause} {remedy}")
    warnings.warn(
        f"{cause} Using the copy of {time.strftime('%Y-%m-%d', time.localtime(path.stat().st_mtime))}.", stacklevel=2
    )
    return path
