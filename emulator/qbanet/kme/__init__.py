"""A key server for simulated links, by ETSI GS QKD 014."""
