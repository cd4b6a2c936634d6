"""Key from key servers, by ETSI GS QKD 014. The CA is the master SAE, and a player the slave."""
