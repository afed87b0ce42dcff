from cutover.admin import accounts, cohort_actions, cohorts, comparisons, findings, upload  # noqa: F401
