"""Serving devices on loopback TCP or on a pty, with the config's link faults."""

import os
import select
import socket
import sys
import threading
from collections.abc import Callable
from functools import partial

from catrlab_sim.emulators.device import Device
from catrlab_sim.world import World

_TICK_S = 0.05
_MAX_COMMAND_BYTES = 8_000_000


class _Closing(Exception):
    """The server is shutting down, or a link fault drops the connection."""


class Server:
    """One thread a connection, and one lock for the whole range."""

    def __init__(self, world: World, pace: float) -> None:
        self.world, self._pace = world, pace
        self.lock = threading.Condition(threading.Lock())
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []

    def listen(self, device: Device, late_s: float, port: int = 0) -> int:
        """Serve on 127.0.0.1, and return the port. A late reply is `late_s` late."""
        listener = socket.create_server(("127.0.0.1", port))
        device.pause = self._pause
        self._start(partial(self._accept, listener, device, late_s))
        return int(listener.getsockname()[1])

    def open_pty(self, device: Device, late_s: float) -> str:
        """Serve on a pseudo-terminal, and return its name."""
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals.")
        import tty

        master, slave = os.openpty()
        tty.setraw(slave)  # else the emulator reads back its own output
        device.pause = self._pause

        def serve() -> None:
            try:
                self._converse(
                    device,
                    late_s,
                    master,
                    partial(os.read, master),
                    partial(os.write, master),
                    can_drop=False,
                )
            finally:
                os.close(master)
                os.close(slave)  # held open until now, so that the master outlives each client

        self._start(serve)
        return os.ttyname(slave)

    def close(self) -> None:
        self._closing.set()
        for thread in list(self._threads):
            thread.join(timeout=5)

    def _start(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        self._threads = [*(each for each in self._threads if each.is_alive()), thread]

    def _pause(self, seconds: float) -> None:
        if self._closing.is_set():
            raise _Closing
        if self._pace:
            self.lock.wait(seconds * self._pace)
        else:
            self.world.clock.sleep(seconds)

    def _accept(self, listener: socket.socket, device: Device, late_s: float) -> None:
        with listener:
            while not self._closing.is_set():
                if select.select([listener], [], [], _TICK_S)[0]:
                    self._start(partial(self._serve_socket, listener.accept()[0], device, late_s))

    def _serve_socket(self, connection: socket.socket, device: Device, late_s: float) -> None:
        with connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.settimeout(10)
            self._converse(device, late_s, connection.fileno(), connection.recv, connection.sendall, can_drop=True)

    def _converse(
        self,
        device: Device,
        late_s: float,
        descriptor: int,
        receive: Callable[[int], bytes],
        send: Callable[[bytes], object],
        *,
        can_drop: bool,
    ) -> None:
        received = b""
        try:
            while not self._closing.is_set() and len(received) < _MAX_COMMAND_BYTES:
                if not select.select([descriptor], [], [], _TICK_S)[0]:
                    continue
                if not (data := receive(65_536)):
                    return
                received += data
                while parts := device.split(received):
                    command, received = parts
                    with self.lock:
                        reply = device.execute(command.decode("latin-1"))
                        fault = self.world.exchange_fault() if reply else None
                    if fault == "dropped" and can_drop:
                        return
                    if fault == "late":
                        self._closing.wait(late_s)
                    if reply := _spoiled(reply, fault):
                        send(reply)
        except (ConnectionError, TimeoutError, _Closing):
            return  # the client has gone, as it may at any moment


def _spoiled(reply: bytes, fault: str | None) -> bytes:
    if fault in ("silence", "dropped"):
        return b""
    if fault == "cut-off":
        return reply[: len(reply) // 2]
    if fault == "garbled":
        # In a binary block only the header is garbled, since the payload has no check but TCP's.
        at = 1 if reply.startswith(b"#") else max(0, len(reply.rstrip()) - 1) // 2
        return reply[:at] + b"\xfe" + reply[at + 1 :]
    return reply
