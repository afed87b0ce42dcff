"""Reading a body of one item or many, and refusing it whole with every problem named."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

from django.db import transaction

from billing.api.errors import ApiError, FieldProblem
from billing.models import Account, UsageType
from core.models import Merchant
from metering.api import fields
from metering.services.ledger import BadUsage

MAX_ITEMS = 1000
MAX_UNKNOWN_FIELDS = 10  # named for each item, so that a reply cannot grow far past its request

Result = TypeVar("Result")


class Batch:
    def __init__(self, body: Any, merchant: Merchant) -> None:
        if type(body) not in (dict, list):
            raise ApiError(400, "The body must be a JSON object, or a list of them.")
        self.items: list[Any] = body if type(body) is list else [body]
        if len(self.items) > MAX_ITEMS:
            raise ApiError(400, f"A list holds up to {MAX_ITEMS:,} items, and this one has {len(self.items):,}.")
        self.merchant = merchant
        self.problems: list[FieldProblem] = []
        self.rows: dict[int, list[Any]] = {}  # the values of each item that could be read, by its index

    @cached_property
    def _accounts(self) -> dict[str, Account]:
        named = {item.get("account_id") for item in self.items if _has_plain_account(item)}
        codes = []
        for value in named:
            with suppress(ValueError):
                codes.append(fields.identifier(value))
        accounts = Account.objects.filter(merchant=self.merchant, code__in=codes).order_by()
        return {account.code: account for account in accounts.only("merchant", "code", "name")}

    @cached_property
    def _usage_types(self) -> dict[str, UsageType]:
        return {kind.code.lower(): kind for kind in UsageType.objects.filter(merchant=self.merchant)}

    def account(self, value: Any) -> Account:
        code = fields.identifier(value)
        if account := self._accounts.get(code):
            return account
        raise ValueError(f"there is no account {code!r}")

    def usage_type(self, value: Any) -> UsageType:
        code = fields.identifier(value)
        if kind := self._usage_types.get(code.lower()):
            return kind
        raise ValueError(f"there is no usage type {code!r}")

    def read(self, readers: Mapping[str, Callable[[Any], Any]], optional: Collection[str] = ()) -> list[list[Any]]:
        """The values of each good item, in the order of the readers. ``store`` reports the bad ones."""
        for index, item in enumerate(self.items):
            if type(item) is not dict:
                self.problems.append(FieldProblem(index, None, "must be a JSON object"))
                continue
            row = []
            for name, reader in readers.items():
                try:
                    value = item.get(name)
                    if value is None and name not in optional:
                        raise ValueError("is required")
                    row.append(None if value is None else reader(value))
                except ValueError as error:
                    self.problems.append(FieldProblem(index, name, str(error)))
            if not item.keys() <= readers.keys():
                # Ignoring a misspelt `as_of` would let an old total replace a newer one.
                cause = f"is not a field; the fields are {', '.join(readers)}"
                unknown = [name for name in item if name not in readers][:MAX_UNKNOWN_FIELDS]
                self.problems += [FieldProblem(index, name[:100], cause) for name in unknown]
            if len(row) == len(readers):
                self.rows[index] = row
        return list(self.rows.values())

    def store(self, record: Callable[[], Result]) -> Result:
        """Record the good items, if they are all the items. Otherwise try them only to learn what else is wrong."""
        status = 400
        try:
            if not self.problems:
                return record()
            with transaction.atomic():
                record()
                transaction.set_rollback(True)
        except BadUsage as refusal:
            if not self.problems and all(problem.is_conflict for problem in refusal.problems):
                status = 409
            indexes = list(self.rows)
            self.problems += [FieldProblem(indexes[p.index], p.field, p.cause) for p in refusal.problems]
        problems = sorted(self.problems, key=lambda problem: problem.index or 0)
        first = problems[0]
        more = f" ({len(problems) - 1:,} more in 'problems')" if len(problems) > 1 else ""
        where = f"Item {first.index}" + (f", {first.field}" if first.field else "")
        raise ApiError(status, f"Nothing was stored. {where}: {first.message}{more}.", problems)


def _has_plain_account(item: Any) -> bool:
    return type(item) is dict and type(item.get("account_id")) in (str, int)
