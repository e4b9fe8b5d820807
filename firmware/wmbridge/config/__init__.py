"""Reading and checking the configuration."""


class ConfigError(ValueError):
    """One or more faults, each a place such as `radios[0].mode` and a cause."""

    def __init__(self, cause: str = "", place: str = "") -> None:
        self.faults: list[tuple[str, str]] = [(place, cause)] if cause else []

    def add(self, place: str, cause: str) -> None:
        self.faults.append((place, cause))

    def include(self, place: str, error: "ConfigError") -> None:
        """Take over the faults of a member that stands at `place`."""
        for inner, cause in error.faults:
            self.add(place + ("." if inner and inner[0] != "[" else "") + inner, cause)

    def raise_any(self) -> None:
        if self.faults:
            raise self

    def __str__(self) -> str:
        return "\n".join((place + ": " if place else "") + cause for place, cause in self.faults)
