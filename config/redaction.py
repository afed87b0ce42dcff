from core.redaction import redact

__all__ = ["redact"]
