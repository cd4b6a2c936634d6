"""The protocol as pure code: no socket, clock, file or global random generator."""
