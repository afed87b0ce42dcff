from rest_framework.request import Request
from rest_framework.response import Response

from billing.api.errors import ApiError
from billing.api.views import KeyView
from billing.models import Scope
from core import clock
from core.errors import Refusal
from reports.api import schema
from reports.framework import REPORTS, ask, files, find, run


class Reports(KeyView):
    scopes = {"GET": Scope.REPORTS_READ}

    @schema.reports
    def get(self, request: Request) -> Response:
        """Every report, with its definition and the parameters that it takes."""
        listed = [
            {"name": name, "title": report.title, "definition": report.definition, "parameters": report.parameters}
            for name, report in sorted(REPORTS.items())
        ]
        return Response({"reports": listed})


class OneReport(KeyView):
    scopes = {"GET": Scope.REPORTS_READ}

    @schema.one_report
    def get(self, request: Request, name: str) -> Response:
        """The rows of the report's page. Amounts are in minor units, and every row names its currency."""
        try:
            report = find(name)
        except Refusal as refusal:
            raise ApiError(404, str(refusal)) from None
        asked = ask(report, self.merchant, clock.now(), request.query_params.dict())
        return Response(files.as_json([run(report, each) for each in asked]))
