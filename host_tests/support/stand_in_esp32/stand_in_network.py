"""MicroPython's `network`, on either runtime. The access point is there while `WLAN.trouble` is None."""

STA_IF = 0
STAT_IDLE, STAT_CONNECTING, STAT_GOT_IP, STAT_NO_AP_FOUND, STAT_WRONG_PASSWORD = 1000, 1001, 1010, 201, 202


def hostname(name):
    assert 0 < len(name) <= 32
    WLAN.name = name


def country(code):
    assert len(code) == 2


class WLAN:
    PM_NONE = 0
    name = trouble = None

    def __init__(self, interface):
        self._on = self._trying = self.joined = False
        self.restarts = 0
        self.on_connect = lambda: None

    def active(self, on):
        self.restarts += not on
        self._on, self._trying, self.joined = on, self._trying and on, self.joined and on

    def config(self, *, pm):
        assert self._on

    def connect(self, ssid, password):
        if self._trying or not self._on:
            raise OSError("Wifi Internal State Error")
        self.on_connect()
        self._trying, self.joined = True, self.trouble is None

    def disconnect(self):
        self._trying = self.joined = False

    def isconnected(self):
        return self.joined

    def status(self, name=None):
        return -61 if name == "rssi" else STAT_GOT_IP if self.joined else self.trouble or STAT_IDLE

    def ifconfig(self):
        return ("127.0.0.1", "255.0.0.0", "127.0.0.1", "127.0.0.1")
