"""Where usage is pulled from, and how long the archive is to be kept."""

from config.settings.environment import env, outside

USAGE_SOURCE_URL = outside("USAGE_SOURCE_URL")
USAGE_SOURCE_QUERY = outside("USAGE_SOURCE_QUERY")
USAGE_SOURCE_QUERY_FILE = outside("USAGE_SOURCE_QUERY_FILE")
# A worker's job is stopped after ten minutes.
USAGE_SOURCE_TIMEOUT_SECONDS = env.int("USAGE_SOURCE_TIMEOUT_SECONDS", 480)

RETENTION_YEARS = env.int("METERBOOK_RETENTION_YEARS", 14)
