from typing import Any, Optional

version: str

class Session:
    def __init__(self, handle: Optional[int]) -> None: ...
    def run(self, arguments: list[str], is_eigen: bool,
            data: dict[str, Any]) -> tuple[bytes, list[str], Optional[BaseException]]: ...
