"""A DWM1001 behind a pseudo-terminal, which can be unplugged."""

import os
import tty
from contextlib import suppress


class Module:
    """Two returns open its shell. There `lec` turns the lines on or off, and a return repeats."""

    def __init__(self, link, distances, streaming=False):
        self.link, self.distances = link, distances
        self._ends = ()
        self.plug(streaming)

    def plug(self, streaming=False):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.link.symlink_to(os.ttyname(self._ends[1]))
        self.streaming = self._in_shell = streaming
        self.typed, self._begun, self._command, self._due_s = b"", b"", b"lec" * streaming, 0.0

    def unplug(self):
        self.link.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    close = unplug

    def write(self, data):
        with suppress(BlockingIOError):
            os.write(self._ends[0], data)

    def step(self, now_s):
        if not self._ends:
            return
        with suppress(BlockingIOError):
            for key in os.read(self._ends[0], 100):
                self._key(bytes([key]))
        if self.streaming and now_s >= self._due_s:
            self._due_s = now_s + 0.1
            entries = (
                f"AN{i},{name},0.00,0.00,2.50,{distance:.2f}"
                for i, (name, distance) in enumerate(self.distances.items())
            )
            self.write(f"DIST,{len(self.distances)},{','.join(entries)}\r\n".encode())

    def _key(self, key):
        self.typed += key
        if not self._in_shell:
            self._in_shell = self.typed.endswith(b"\r\r")
        elif key != b"\r":
            self._begun += key
        else:
            self._command, self._begun = self._begun or self._command, b""
            self.streaming ^= self._command == b"lec"
        if self._in_shell:
            self.write(b"\r\ndwm> " if key == b"\r" else key)
