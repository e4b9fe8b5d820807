"""For the type checker, which cannot know that the top-level folder `boards/` is installed here."""

NAMES: tuple[str, ...]
