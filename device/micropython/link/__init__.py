"""The device's end of the wire protocol. May import: model, pipeline."""
