"""SLIP framing (RFC 1055). Frames may share an END byte, and runs of END, which wake a module, mean nothing."""

_END = b"\xc0"
_ESC = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESC = b"\xdb\xdd"


def encode(frame: bytes) -> bytes:
    return _END + frame.replace(_ESC, _ESCAPED_ESC).replace(_END, _ESCAPED_END) + _END


class Decoder:
    """Frames of more than `longest` bytes, and those with a false escape, are added to `counters`."""

    def __init__(self, counters: "dict[str, int]", longest: int) -> None:
        self._counters = counters
        self._longest = longest
        self._rest = b""
        counters.setdefault("bad_frames", 0)

    def feed(self, data: bytes) -> "list[bytes]":
        pieces = (self._rest + data).split(_END)
        self._rest = pieces.pop()[: 2 * self._longest + 1]  # enough to know later that it was too long
        frames = []
        for piece in pieces:
            if piece:
                escapes = piece.count(_ESC)
                frame = piece.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESC, _ESC) if escapes else piece
                if len(frame) == len(piece) - escapes and len(frame) <= self._longest:
                    frames.append(frame)
                else:
                    self._counters["bad_frames"] += 1
        return frames
