"""The terminal, the page and MQTT. May import: state, station."""
