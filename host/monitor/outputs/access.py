"""Who may see the page. It shows health data, so other web sites and other machines may not."""

import hmac
import ipaddress
import re
import secrets
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

_SHORTEST_TOKEN = 16


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


@dataclass(frozen=True)
class Access:
    """The rules for a page that is served on `host`."""

    host: str
    token: str | None

    @classmethod
    def for_host(cls, host: str, token: str | None = None) -> "Access":
        """Anywhere but on loopback there is a token: a random one, unless one is given."""
        if token is not None and not re.fullmatch(rf"[\w-]{{{_SHORTEST_TOKEN},}}", token, re.ASCII):
            raise ValueError(f"the token must be {_SHORTEST_TOKEN} or more letters, digits, - or _")
        if token is None and not is_loopback(host):
            token = secrets.token_urlsafe(24)
        return cls(host, token)

    def allows_host(self, header: str) -> bool:
        """A foreign name is refused, since its owner can point it at this machine."""
        match = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", header.lower())
        if not match:
            return False
        name = match[1] or match[2]
        if is_loopback(name) or is_loopback(self.host):
            return is_loopback(name)
        own = socket.gethostname().lower()
        return _address(name) is not None or name in (self.host.lower(), own, f"{own}.local")

    @staticmethod
    def allows_origin(origin: str | None, host_header: str) -> bool:
        """Browsers name the site behind a script's request; other clients send no origin."""
        if origin is None:
            return True
        try:
            parts = urlsplit(origin.lower())
        except ValueError:
            return False
        return parts.scheme in ("http", "https") and parts.netloc == host_header.lower()

    def allows_token(self, offered: str | None) -> bool:
        if self.token is None:
            return True
        return hmac.compare_digest((offered or "").encode(errors="replace"), self.token.encode())
