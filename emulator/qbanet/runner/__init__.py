"""The runner: it starts rounds, injects faults and hears events. No protocol data passes here."""
