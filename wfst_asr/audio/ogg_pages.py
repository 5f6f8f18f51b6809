"""The pages of Ogg files. Decoders drop a page that is cut off, which can hold a second."""

import zlib
from itertools import accumulate

_HEADER, _CHECKSUM = 27, slice(22, 26)
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def with_whole_packets(page: bytes) -> bytes:
    """Returns a valid page that holds the whole packets of one that is cut off."""
    lengths, body = page[_HEADER : _HEADER + page[26]], page[_HEADER + page[26] :]
    ends = enumerate(zip(lengths, accumulate(lengths), strict=True), 1)
    count, size = max(
        ((n, end) for n, (length, end) in ends if length < 255 and end <= len(body)), default=(0, 0)
    )
    mended = bytearray(page[:26] + bytes([count]) + lengths[:count] + body[:size])
    mended[_CHECKSUM] = bytes(4)
    # Ogg's checksum is zlib's with the bits in the other order, and without the inversions.
    mirrored = zlib.crc32(mended.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    mended[_CHECKSUM] = mirrored.to_bytes(4, "big").translate(_MIRRORED)
    return bytes(mended)
