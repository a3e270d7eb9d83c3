"""Reads a request's body within the limits, unpacking gzip on the way."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterator
from typing import Annotated

from fastapi import Depends, Request

from app.api.context import context_of
from app.api.problems import RETRY_SOON, ProblemError

_GZIP_MAGIC = b"\x1f\x8b"
_STEP_BYTES = 2**20
_SILENCE_SECONDS = 60


class _Gunzip:
    """Unpacks in small steps, so that a body that swells is stopped at the limit."""

    def __init__(self) -> None:
        self._stream = zlib.decompressobj(wbits=31)

    def feed(self, data: bytes) -> Iterator[bytes]:
        try:
            while data:
                if self._stream.eof:  # a gzip file may have several members
                    self._stream = zlib.decompressobj(wbits=31)
                yield self._stream.decompress(data, _STEP_BYTES)
                data = self._stream.unused_data if self._stream.eof else self._stream.unconsumed_tail
        except zlib.error:
            raise ProblemError(400, "invalid_gzip", "The body is not valid gzip.") from None

    def finish(self) -> None:
        if not self._stream.eof:
            raise ProblemError(400, "invalid_gzip", "The gzip body is cut short.")


def _too_large(limit: int) -> ProblemError:
    return ProblemError(413, "max_body_bytes", f"The body, unpacked, is over the limit max_body_bytes ({limit:,}).")


async def _received(request: Request, limit: int) -> AsyncIterator[bytes]:
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(limit)
    chunks, size = request.stream(), 0
    while chunk := await _next_in_time(chunks):
        if (size := size + len(chunk)) > limit:
            raise _too_large(limit)
        yield chunk


async def _next_in_time(chunks: AsyncIterator[bytes]) -> bytes:
    try:
        async with asyncio.timeout(_SILENCE_SECONDS):
            return await anext(chunks)
    except TimeoutError:
        raise ProblemError(408, "incomplete_body", f"No more of the body came for {_SILENCE_SECONDS} s.") from None


async def _unpacked(request: Request, limit: int) -> AsyncIterator[bytes]:
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "x-gzip"):
        raise ProblemError(415, "unsupported_encoding", "The only Content-Encoding that is read is gzip.")
    chunks = _received(request, limit)
    first = await anext(chunks, b"")
    gunzip = _Gunzip() if encoding != "identity" or first.startswith(_GZIP_MAGIC) else None
    chunk = first
    while chunk:
        for piece in gunzip.feed(chunk) if gunzip else [chunk]:
            yield piece
            if gunzip:
                await asyncio.sleep(0)  # let other requests in between the steps
        chunk = await anext(chunks, b"")
    if gunzip:
        gunzip.finish()


async def read_raw(request: Request) -> AsyncIterator[bytes]:
    service = context_of(request)
    settings = service.settings
    pieces, size = [], 0
    try:
        async for piece in _unpacked(request, settings.max_body_bytes):
            pieces.append(piece)
            size += len(piece)
            service.buffered_bytes += len(piece)
            if size > settings.max_body_bytes:
                raise _too_large(settings.max_body_bytes)
            if service.buffered_bytes > max(settings.max_buffered_bytes, size):
                detail = (
                    f"The bodies being read are over the limit max_buffered_bytes ({settings.max_buffered_bytes:,})."
                )
                raise ProblemError(429, "max_buffered_bytes", detail, RETRY_SOON)
        body = b"".join(pieces)
        pieces.clear()
        yield body
    finally:
        service.buffered_bytes -= size


#: The raw body, whatever its Content-Type. Parse it with `service.offload`; `app.api.bodies.documents` reads JSON.
Body = Annotated[bytes, Depends(read_raw)]
