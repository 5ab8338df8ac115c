"""Random streams named by what a task is, so that results do not depend on workers or order."""

import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Seed:
    """A path of names. ``(seed / "layer" / 3).rng()`` always gives the same stream."""

    path: str

    def __truediv__(self, name: object) -> "Seed":
        return Seed(f"{self.path}/{name}")

    def integer(self) -> int:
        return int.from_bytes(hashlib.sha256(self.path.encode()).digest()[:8], "little") >> 1

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.integer())

    def legacy(self) -> int:
        """A 32-bit seed, for libraries that take no other."""
        return self.integer() % 2**32
