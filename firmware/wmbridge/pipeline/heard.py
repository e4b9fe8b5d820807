"""The one value that travels from a radio to the uplinks."""


class Heard:
    """A telegram as it was on air (L-field first, link CRCs removed), and how it was received.

    `time` is Unix seconds or None. `uptime_s` lets a telegram heard before the clock was set get its time
    later; it is None for one from an earlier boot. `seq` is given by the outbox.
    """

    __slots__ = ("radio", "rssi_dbm", "seq", "telegram", "time", "uptime_s")

    def __init__(
        self, telegram: bytes, rssi_dbm: int | None, radio: str, time: int | None, uptime_s: int | None, seq: int = 0
    ) -> None:
        self.telegram = telegram
        self.rssi_dbm = rssi_dbm
        self.radio = radio
        self.time = time
        self.uptime_s = uptime_s
        self.seq = seq
