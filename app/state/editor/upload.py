"""A file on its way from the browser.

It comes in pieces, each sent when the one before has been acknowledged. No message is then large
enough to hold up other visitors, and a file past the limit is refused before any of it is sent.
"""

from base64 import b64decode
from collections.abc import Callable, Mapping
from typing import NamedTuple

from mpcm_core import ModelError
from mpcm_core.errors import quote
from mpcm_core.io.data import check_data_size

from ...jobs.limits import Limits
from ..links import check_size

PIECE = 2**19  # bytes


class Receiver(NamedTuple):
    accept: Callable[[str, bytes], object]  # the file's name and content
    refuse: Callable[[str], object]


class Upload:
    """`token` names the file in transit, and the browser sends the piece at `received` next."""

    def __init__(self, limits: Limits, receivers: Mapping[str, Receiver]) -> None:
        self._limits, self._receivers = limits, receivers
        self.cancel()

    def cancel(self) -> None:
        self.token = self.purpose = self.name = ""
        self.size = self.received = 0
        self._pieces: list[bytes] = []

    def receive(self, message: object) -> None:
        """Take an announcement or a piece, as the browser sent it."""
        try:
            match message:
                case {
                    "token": str(token),
                    "purpose": str(purpose),
                    "name": str(name),
                    "size": int(size),
                } if purpose in self._receivers:
                    self.cancel()
                    self.token, self.purpose, self.name, self.size = (
                        token[:40],
                        purpose,
                        name[:255],
                        size,
                    )
                    self._limits.check_upload(size)
                    (check_size if purpose == "model" else check_data_size)(size)
                    if size <= 0:
                        raise ModelError("It is empty.")
                case {"token": self.token, "offset": self.received, "piece": piece} if self.token:
                    self._add(piece)
        except ModelError as error:
            refuse, name = self._receivers[self.purpose].refuse, self.name
            self.cancel()
            refuse(f"{quote(name)} was not opened. {error}")

    def _add(self, encoded: object) -> None:
        try:
            fits = isinstance(encoded, str) and len(encoded) <= 2 * PIECE
            piece = b64decode(str(encoded), validate=True) if fits else b""
        except ValueError:
            piece = b""
        if not 0 < len(piece) <= self.size - self.received:
            raise ModelError("It changed or became unreadable on the way. Choose it again.")
        self._pieces.append(piece)
        self.received += len(piece)
        if self.received == self.size:
            receiver, name, content = (
                self._receivers[self.purpose],
                self.name,
                b"".join(self._pieces),
            )
            self.cancel()
            receiver.accept(name, content)
