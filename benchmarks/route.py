"""What `calibrate.py` needs to know of one way in which a method reaches the verifier."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar


class Route(ABC):
    one_in: ClassVar[int] = 1000  # correct runs may fall short of a pass
    most_seconds: ClassVar[float | None] = None  # of CPU, for any correct run

    @abstractmethod
    def correct_scheme(self, seed: int) -> Any: ...

    @abstractmethod
    def faulty_schemes(self) -> list[tuple[str, Any]]:
        """Each with its kind of fault."""

    def problem(self, scheme: Any, seed: int) -> Any:
        """The user's own, if the route has one."""
        return None
