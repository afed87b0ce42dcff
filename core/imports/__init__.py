"""The one way a file becomes rows in the database, whether it comes from a command, an upload or a rehearsal."""

from core.imports.checks import Names, check_against, distinct, unify
from core.imports.importer import Importer, Result, Run, get, register, registered

__all__ = ["Importer", "Names", "Result", "Run", "check_against", "distinct", "get", "register", "registered", "unify"]
