from reports.admin import pages  # noqa: F401
