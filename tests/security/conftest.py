from tests.backoffice import account, operator, plan  # noqa: F401
