"""Keep a DWM1001 printing its ranges on a serial port, through noise, resets and unplugging."""

import re
import termios
from contextlib import suppress

import serial

from nls_ros.logs.mapping.dwm1001 import parse_line
from nls_ros.swarm.limits import MAX_LINE_BYTES

_REOPEN_S = 0.5
# `lec` turns the lines off if they are on, so it is typed only after a silence. Once they have
# come, a silence more likely means that the anchors are out of reach.
_FIRST_PATIENCE_S, _PATIENCE_S = 2.0, 5.0
# Each key, with the pause after it. Two returns within a second open the shell, which is slow.
_KEYS = ((b"\r", 0.1), (b"\r", 1.5), (b"l", 0.02), (b"e", 0.02), (b"c", 0.02), (b"\r", 0.0))
_MOST_READ = 65_536
_FAULTS = (OSError, ValueError, termios.error)


class Lines:
    """Cuts a stream of bytes into lines. One that never ends is dropped."""

    def __init__(self) -> None:
        self._begun = b""

    def feed(self, data: bytes) -> list[str]:
        *lines, rest = re.split(rb"[\r\n]", self._begun + data)
        self._begun = rest[: MAX_LINE_BYTES + 1]
        return [own.decode("ascii", "replace") for own in lines if 0 < len(own) <= MAX_LINE_BYTES]


class Shell:
    """Never blocks. Call `poll` every 10 ms or so."""

    def __init__(self, port: str, baud: int) -> None:
        self._path, self._baud = port, baud
        self._port: serial.Serial | None = None
        self._lines = Lines()
        self._due_s = float("-inf")  # When to open the port, or to type the next key
        self._typed = 0
        self.problem = "not opened yet"  # Empty while ranges come
        self.other_lines = 0  # Prompts and noise

    def poll(self, now_s: float) -> list[str]:
        """The lines with ranges that have come. `now_s` is on a steady clock."""
        try:
            if self._port is None and now_s >= self._due_s:
                self._open(now_s)
            return [] if self._port is None else self._read(self._port, now_s)
        except _FAULTS as error:
            state = "cannot be opened" if self._port is None else "was unplugged"
            self.problem = f"{state}: {str(error).rpartition('] ')[2]}"
            self.close()
            self._due_s = now_s + _REOPEN_S
            return []

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(*_FAULTS):
                port.close()

    def _open(self, now_s: float) -> None:
        """Two readers of one port would each get half of its bytes, so it is locked."""
        self._port = serial.Serial(
            self._path, self._baud, timeout=0, write_timeout=0, exclusive=True
        )
        self._lines, self._typed, self._due_s = Lines(), 0, now_s + _FIRST_PATIENCE_S
        self.problem = "is open, but no range has come yet"

    def _read(self, port: serial.Serial, now_s: float) -> list[str]:
        lines = self._lines.feed(port.read(_MOST_READ))
        ranges = [line for line in lines if parse_line(line)]
        self.other_lines += len(lines) - len(ranges)
        # Half a command must not be left on the shell's line.
        if ranges and self._typed <= 2:
            self.problem, self._typed, self._due_s = "", 0, now_s + _PATIENCE_S
        elif now_s >= self._due_s:
            key, pause_s = _KEYS[self._typed]
            port.write(key)
            self._typed = (self._typed + 1) % len(_KEYS)
            self._due_s = now_s + (pause_s if self._typed else _FIRST_PATIENCE_S)
            self.problem = "gives no ranges; is it a tag, in reach of its network's anchors?"
        return ranges
