from reports.admin import behind, dashboard, digests, drafts, insights, months, pages  # noqa: F401
