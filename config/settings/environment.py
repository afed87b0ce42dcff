"""Where settings come from: the environment, then a ``.env`` file, then the data folder."""

import os
import secrets
from pathlib import Path

import environ

if Path(".env").is_file():
    environ.Env.read_env(".env")
env = environ.Env()

HOME = Path(env.str("METERBOOK_HOME", "") or "var").expanduser().resolve()
HOME.mkdir(mode=0o700, parents=True, exist_ok=True)

# Set by the entry point for `demo` and `rehearse`, and inherited by their children.
ISOLATED = env.bool("METERBOOK_ISOLATED", False)


def outside(name: str, default: str = "") -> str:
    """A key or address of an outside service. ``demo`` and ``rehearse`` see none of them."""
    return default if ISOLATED else env.str(name, "").strip() or default


def generated_secret(name: str) -> str:
    """A secret that is made once and kept in the data folder, even when several processes start together."""
    path = HOME / name
    if not path.exists():
        draft = HOME / f".{name}.{os.getpid()}"
        draft.touch(mode=0o600)
        draft.write_text(secrets.token_urlsafe(50))
        try:
            os.link(draft, path)
        except FileExistsError:
            pass
        finally:
            draft.unlink()
    return path.read_text().strip()
