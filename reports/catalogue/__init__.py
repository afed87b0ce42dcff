"""Every report's declaration, in a file for each subject. The figures themselves come from ``reports.selectors``."""

from reports.catalogue import cash, mrr, receivables, retention, revenue  # noqa: F401
