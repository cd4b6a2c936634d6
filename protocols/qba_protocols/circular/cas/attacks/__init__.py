"""Attacks by a CA, alone or among several, and by the players that it helps."""
