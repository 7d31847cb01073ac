"""What can go wrong between the host and a device."""

from beatwire.device.reference.link.frames import refusal_text


class PortError(OSError):
    """A port that cannot be opened."""


class LinkError(OSError):
    """A device that is silent, gone or unintelligible, or whose frames are lost."""


class DeviceReset(LinkError):
    """The device restarted; greet it again to go on."""


class Refused(LinkError):
    """The device understood a request and said no; `status` is its error code."""

    def __init__(self, status: int) -> None:
        super().__init__(f"the device refused: {refusal_text(status)}")
        self.status = status
