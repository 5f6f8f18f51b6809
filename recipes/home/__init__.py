"""Home Assistant's English intents, on synthetic speech."""
