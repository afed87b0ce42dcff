from dunning.admin import bounces, case_actions, case_page, policy, worklist  # noqa: F401
