"""An emulated Pico W with an iM871A, a MiP and a loopback broker, for the acceptance run and the benchmark."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from wmbridge_tools import config_file, simulators
from wmbridge_tools.broker import EmbeddedBroker, Subscriber
from wmbridge_tools.certificates import Authority, TlsRelay
from wmbridge_tools.emulator.network import SERVER_NAME, SSID
from wmbridge_tools.emulator.pico import PicoW


class Rig:
    """The configuration is at `config_path`, and nothing is installed yet."""

    def __init__(self, board: PicoW, subscriber: Subscriber, config_path: Path) -> None:
        self.board = board
        self.config_path = config_path
        self._subscriber = subscriber
        self.modules = []
        for radio in config_file.load(config_path)[1]["radios"]:
            self.modules.append(simulators.create(radio["type"], clock=board.now_s))
            board.wire(self.modules[-1], radio)

    def messages(self, topic: str) -> list[bytes]:
        return self._subscriber.payloads(f"wmbus/emulated/{topic}")

    def next_diag(self) -> dict[str, Any]:
        count = len(self.messages("diag"))
        self.board.run_until("diag", lambda: len(self.messages("diag")) > count, 70)
        return json.loads(self.messages("diag")[-1])

    def wait_ready(self) -> None:
        """Wait for a bridge that is starting to report all its radios as listening."""
        while any(radio["state"] != "listening" for radio in self.next_diag()["radios"].values()):
            pass


@contextlib.contextmanager
def rig(image: Path, tls: bool = False, mqtt: dict[str, Any] | None = None, **settings: Any) -> Iterator[Rig]:
    """`settings` and `mqtt` are added to the configuration."""
    with contextlib.ExitStack() as stack:
        board = stack.enter_context(PicoW(image))
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker = stack.enter_context(EmbeddedBroker())
        link: dict[str, Any] = {"host": SERVER_NAME, "port": broker.port}
        if tls:
            context = Authority(folder / "authority.pem").server_context(SERVER_NAME)
            link["port"] = stack.enter_context(TlsRelay(context, broker.port)).port
            link["tls"] = {"ca_file": "authority.pem"}
        board.network.open_ports.add(link["port"])
        config = {
            "name": "emulated",
            "board": "pico_w",
            "wifi": {"ssid": SSID, "password": "emulated"},
            "ntp": {"host": SERVER_NAME},
            "mqtt": link | (mqtt or {}),
            "radios": [{"type": "im871a"}, {"type": "mip"}],
        }
        config_file.save(folder / "config.json", config | settings)
        yield Rig(board, stack.enter_context(Subscriber(broker.port)), folder / "config.json")
