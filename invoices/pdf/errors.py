from core.errors import Refusal


class BadLogo(Refusal):
    pass


class BadTemplate(Refusal):
    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(f"Line {line} of the template: {cause}" if line else f"The template cannot be used: {cause}")
        self.line = line
