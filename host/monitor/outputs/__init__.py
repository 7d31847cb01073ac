"""The terminal, the page and MQTT. May import: names, state, station."""
