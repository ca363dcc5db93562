from tests.lists.conftest import edge, home, library, origin, scaled_down

__all__ = ["edge", "home", "library", "origin", "scaled_down"]
