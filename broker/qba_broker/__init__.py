"""Authenticated channels over MQTT, and the brokers that carry them."""
