"""A slow network on loopback: a relay that delays, throttles and counts all that passes it."""

import asyncio
import threading
import time
from collections import deque
from contextlib import suppress
from urllib.parse import urlsplit

_PACKET = 8192


class SlowLink:
    """Visit `url` in place of the server's own. `received` counts the bytes sent to the browser.

    All connections share `megabits` a second in each direction, and a round trip takes `latency`.
    """

    def __init__(self, url, megabits=5.0, latency=0.1):
        self.received = 0
        self._port = urlsplit(url).port
        self._rate, self._delay = megabits * 1e6 / 8, latency / 2
        self._free = {"up": 0.0, "down": 0.0}
        listening = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(listening)))
        self._thread.start()
        listening.wait()
        self.url = url.replace(f":{self._port}/", f":{self._own_port}/")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    async def _serve(self, listening):
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self._own_port = server.sockets[0].getsockname()[1]
        listening.set()
        await self._closing.wait()
        server.close()

    async def _relay(self, from_browser, to_browser):
        with suppress(OSError, asyncio.CancelledError):
            await asyncio.sleep(2 * self._delay)  # the handshake
            from_server, to_server = await asyncio.open_connection("127.0.0.1", self._port)
            await asyncio.gather(
                self._carry(from_browser, to_server, "up"),
                self._carry(from_server, to_browser, "down"),
            )

    async def _carry(self, reader, writer, way):
        # Timers that are microseconds apart may fire in either order, so they carry no data.
        under_way = deque()

        def arrive():
            data = under_way.popleft()
            if not writer.is_closing():
                writer.write(data)

        try:
            while data := await reader.read(_PACKET):
                self.received += len(data) * (way == "down")
                now = time.monotonic()
                self._free[way] = sent = max(self._free[way], now) + len(data) / self._rate
                under_way.append(data)
                self._loop.call_later(sent - now + self._delay, arrive)
                # A little ahead, so that a late wake-up does not leave the line idle.
                await asyncio.sleep(sent - now - 0.02)
            await asyncio.sleep(self._delay + 0.05)
        finally:
            writer.close()
