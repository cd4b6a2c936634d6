"""What can go wrong in a link's physics."""


class ParameterError(ValueError):
    """A parameter is unphysical, alone or beside the others."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class SolverError(RuntimeError):
    """A solver could not certify its result, so there is no rate to report."""
