from itertools import count

import pytest


@pytest.fixture
def saved(tmp_path):
    """Return a function that saves text or bytes under a new name, which says nothing of the format."""
    numbers = count()

    def save(content):
        path = tmp_path / f"file{next(numbers)}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
