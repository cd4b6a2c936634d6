"""The network in containers: projects to run by hand, and the `compose` engine."""
