"""A NETCONF client that hides nothing: tests can send any bytes and see what comes back.

Elements are ElementTree's, with the namespaces taken out of their tags so that paths stay short:

    session.get().findtext("te/tunnels/tunnel[name='a']/state/color")
"""

import re
import socket
import subprocess
from collections import deque
from contextlib import suppress
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

NS = "urn:ietf:params:xml:ns:netconf:base:1.0"
NOTIFICATION_NS = "urn:ietf:params:xml:ns:netconf:notification:1.0"
END_OF_MESSAGE = b"]]>]]>"
END_OF_CHUNKS = b"\n##\n"
_CHUNK_HEADER = re.compile(rb"\n#([1-9][0-9]*|#)\n")


class RpcError(Exception):
    """A reply with errors. The attributes are those of the first; `errors` has all."""

    def __init__(self, errors: list[Element]) -> None:
        self.errors = errors
        self.tag = errors[0].findtext("error-tag", "")
        self.app_tag = errors[0].findtext("error-app-tag")
        self.path = errors[0].findtext("error-path")
        self.message = errors[0].findtext("error-message", "")
        super().__init__(f"{self.tag}: {self.message} ({self.path})")


def hello(base: str = "1.1") -> bytes:
    capability = f"<capability>urn:ietf:params:netconf:base:{base}</capability>"
    return f'<hello xmlns="{NS}"><capabilities>{capability}</capabilities></hello>'.encode()


def envelope(operation: str, message_id: int | str = 1) -> bytes:
    """An <rpc>, inside which the prefix `nc` is declared."""
    return f'<rpc xmlns="{NS}" xmlns:nc="{NS}" message-id="{message_id}">{operation}</rpc>'.encode()


def edit_config(config: str, target: str = "running", parameters: str = "") -> str:
    content = f"<target><{target}/></target>{parameters}<config>{config}</config>"
    return f"<edit-config>{content}</edit-config>"


def frame(message: bytes, base: str = "1.1") -> bytes:
    return message + END_OF_MESSAGE if base == "1.0" else chunks(message)


def chunks(*parts: bytes) -> bytes:
    """One message in the chunked framing of RFC 6242, with a chunk for each part."""
    return b"".join(b"\n#%d\n%b" % (len(part), part) for part in parts) + END_OF_CHUNKS


def parse(message: bytes) -> Element:
    root = ElementTree.fromstring(message)
    for element in root.iter():
        element.tag = element.tag.split("}")[-1]
    return root


class Session:
    """One session. Reading raises EOFError once it is closed, and TimeoutError if it is silent.

    It reads the server's hello, and sends one for `base` unless `greet` is false.
    """

    def __init__(
        self,
        connection: socket.socket,
        client: subprocess.Popen[bytes] | None = None,
        base: str = "1.1",
        greet: bool = True,
        timeout: float = 30,
    ) -> None:
        self.connection, self.client, self.base = connection, client, base
        self.dropped = False
        self.largest_chunk = 0
        self._unread = bytearray()
        self._notifications: deque[Element] = deque()
        self._last_id = 0
        connection.settimeout(timeout)
        try:
            self.hello = parse(self._read_delimited())
            if greet:
                self.write(frame(hello(base), "1.0"))
        except BaseException:
            self.drop()
            raise
        self.id = int(self.hello.findtext("session-id", ""))
        self.capabilities = [element.text or "" for element in self.hello.iter("capability")]

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.drop()

    # Operations. Each raises RpcError if it is refused.

    def rpc(self, operation: str) -> Element:
        """Returns the <rpc-reply>."""
        self.send(operation)
        reply = self.reply()
        assert reply.get("message-id") in (str(self._last_id), None)
        if errors := reply.findall("rpc-error"):
            raise RpcError(errors)
        return reply

    def refusal(self, operation: str) -> RpcError:
        """Returns the error of an operation that must fail."""
        try:
            self.rpc(operation)
        except RpcError as error:
            return error
        raise AssertionError(f"not refused: {operation[:500]}")

    def edit(self, *config: str, target: str = "running", parameters: str = "") -> None:
        assert self.rpc(edit_config("".join(config), target, parameters)).find("ok") is not None

    def get(self, subtree: str | None = None) -> Element:
        """Returns <data>."""
        return self._data(f"<get>{_filter(subtree)}</get>")

    def get_config(self, subtree: str | None = None, source: str = "running") -> Element:
        """Returns <data>."""
        return self._data(
            f"<get-config><source><{source}/></source>{_filter(subtree)}</get-config>"
        )

    def subscribe(self, parameters: str = "") -> None:
        tag = "create-subscription"
        self.rpc(f'<{tag} xmlns="{NOTIFICATION_NS}">{parameters}</{tag}>')

    def notification(self, name: str | None = None) -> Element:
        """The content of the next notification, skipping any that is not called `name`."""
        while True:
            message = self._notifications.popleft() if self._notifications else parse(self.read())
            assert message.tag == "notification"
            if name in (None, message[-1].tag):
                return message[-1]

    # Messages.

    def send(self, operation: str) -> None:
        """Sends a request and does not wait for its reply."""
        self._last_id += 1
        self.write(frame(envelope(operation, self._last_id), self.base))

    def reply(self) -> Element:
        """The next <rpc-reply>. Notifications that come before it are kept."""
        while (message := parse(self.read())).tag == "notification":
            self._notifications.append(message)
        return message

    def read(self) -> bytes:
        """The next message, whose framing must be exact."""
        return self._read_delimited() if self.base == "1.0" else self._read_chunked()

    # Bytes.

    def write(self, data: bytes) -> None:
        self.connection.sendall(data)

    def end_input(self) -> None:
        """Sends EOF, and can still read."""
        self.connection.shutdown(socket.SHUT_WR)

    def read_until_closed(self) -> bytes:
        with suppress(EOFError):
            while True:
                self._receive()
        return self._take(len(self._unread))

    def drop(self) -> None:
        """Cuts the connection without a word."""
        self.dropped = True
        if self.client:
            self.client.kill()
            self.client.wait()
        self.connection.close()

    def _data(self, operation: str) -> Element:
        data = self.rpc(operation).find("data")
        assert data is not None
        return data

    def _read_delimited(self) -> bytes:
        searched = 0
        while (end := self._unread.find(END_OF_MESSAGE, searched)) < 0:
            searched = max(0, len(self._unread) - len(END_OF_MESSAGE))
            self._receive()
        return self._take(end + len(END_OF_MESSAGE))[:end]

    def _read_chunked(self) -> bytes:
        message = bytearray()
        while True:
            while (end := self._unread.find(b"\n", 1, 16)) < 0 and len(self._unread) < 16:
                self._receive()
            header = _CHUNK_HEADER.fullmatch(self._unread[: end + 1])
            assert header, f"not a chunk header: {bytes(self._unread[:40])!r}"
            self._take(end + 1)
            if header[1] == b"#":
                return bytes(message)
            self.largest_chunk = max(self.largest_chunk, int(header[1]))
            message += self._take(int(header[1]))

    def _take(self, count: int) -> bytes:
        while len(self._unread) < count:
            self._receive()
        taken = bytes(self._unread[:count])
        del self._unread[:count]
        return taken

    def _receive(self) -> None:
        with suppress(ConnectionResetError):
            if data := self.connection.recv(1 << 18):
                self._unread += data
                return
        raise EOFError("the session is closed")


def _filter(subtree: str | None) -> str:
    return "" if subtree is None else f'<filter type="subtree">{subtree}</filter>'
