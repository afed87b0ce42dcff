"""Settings, all from the environment. ``docs/settings.md`` lists them."""

from config.settings.api import *  # noqa: F403
from config.settings.base import *  # noqa: F403
from config.settings.mail import *  # noqa: F403
from config.settings.operations import *  # noqa: F403
from config.settings.reconciliation import *  # noqa: F403
from config.settings.records import *  # noqa: F403
from config.settings.security import *  # noqa: F403
from config.settings.services import *  # noqa: F403
from config.settings.storage import *  # noqa: F403
from config.settings.theme import *  # noqa: F403
