"""The processes of a network: players, the CA and the key link, and the attacks on them."""
