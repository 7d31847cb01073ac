"""The link over Bluetooth LE's Nordic UART Service. May import: errors."""

SCHEME = "ble://"


def is_ble(url: str | None) -> bool:
    return (url or "").lower().startswith(SCHEME)
