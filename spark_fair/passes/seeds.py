"""Independent streams of random numbers from the user's one seed."""

import hashlib


def salt_for(seed: int, purpose: str) -> int:
    """Derive the number that seeds the random draws for one `purpose`."""
    return int.from_bytes(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:7], "big")
