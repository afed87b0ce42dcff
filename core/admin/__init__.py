"""The back office's foundations and core's own pages. ``docs/development.md`` says how an app adds to them."""

from core.admin import alerts, audit, emails, groups, merchants, schedules, urls, users, work  # noqa: F401
