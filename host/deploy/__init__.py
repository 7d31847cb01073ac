"""Puts the runtime or a model on a device. May import: firmware, link, parity."""

from beatwire.host.deploy.install import Deployment, deploy

__all__ = ["Deployment", "deploy"]
