from reports.admin import behind, months, pages  # noqa: F401
