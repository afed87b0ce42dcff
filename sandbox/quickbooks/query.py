"""As much of QuickBooks' query language as a reader needs, with its habits."""

import operator
import re
from collections.abc import Callable
from typing import Any

from sandbox.quickbooks.company import ENTITIES, Company, Document

DEFAULT_PAGE, LARGEST_PAGE = 100, 1000
_QUERY = re.compile(
    r"""SELECT\ (?P<fields>\*|COUNT\(\*\))\ FROM\ (?P<entity>\w+)(?:\ WHERE\ (?P<where>.+?))?
    (?P<ordered>\ ORDERBY\ Id)?(?:\ STARTPOSITION\ (?P<start>[1-9]\d*))?(?:\ MAXRESULTS\ (?P<size>\d+))?""",
    re.IGNORECASE | re.VERBOSE,
)
_COMPARISONS = {">=": operator.ge, "<=": operator.le, "=": operator.eq, ">": operator.gt, "<": operator.lt}


class BadQuery(Exception):
    pass


def run(company: Company, text: str) -> dict[str, Any]:
    match = _QUERY.fullmatch(text)
    if not match or match["entity"] not in ENTITIES or int(match["size"] or 0) > LARGEST_PAGE:
        raise BadQuery(f"QueryParserError: {text}")
    tests = [_condition(part) for part in re.split(" AND ", match["where"], flags=re.I)] if match["where"] else []
    found = [document for document in company.all(match["entity"]) if all(test(document) for test in tests)]
    if match["fields"] != "*":
        return {"totalCount": len(found)}
    start = int(match["start"] or 1)
    page = (found if match["ordered"] else found[::-1])[start - 1 :][: int(match["size"] or DEFAULT_PAGE)]
    return {match["entity"]: page, "startPosition": start, "maxResults": len(page)} if page else {}


def _condition(text: str) -> Callable[[Document], bool]:
    if dated := re.fullmatch(r"TxnDate ([<>]?=|[<>]) '(\d{4}-\d\d-\d\d)'", text):
        return lambda document: _COMPARISONS[dated[1]](document["TxnDate"], dated[2])
    if re.fullmatch(r"Id IN \('\d+'(, ?'\d+')*\)", text):
        return lambda document: document["Id"] in re.findall(r"\d+", text)
    raise BadQuery(f"QueryValidationError: {text}")
