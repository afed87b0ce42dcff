from reports.models.access import Report

__all__ = [
    "Report",
]
