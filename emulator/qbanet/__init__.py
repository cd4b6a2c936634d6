"""An emulator of circular quantum Byzantine agreement."""
