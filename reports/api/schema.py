"""The reports' part of the OpenAPI document."""

from drf_spectacular.utils import OpenApiParameter, extend_schema, inline_serializer
from rest_framework import serializers

from billing.api.errors import ApiError
from billing.api.schema import KEY_FAILURES, failure
from reports.framework import REPORTS, Kind


class AboutReportSerializer(serializers.Serializer):
    name = serializers.CharField()
    title = serializers.CharField()
    definition = serializers.CharField()


class ListedReportSerializer(AboutReportSerializer):
    parameters = serializers.ListField(child=serializers.CharField())


class ReportColumnSerializer(serializers.Serializer):
    key = serializers.CharField()
    heading = serializers.CharField()
    kind = serializers.ChoiceField([kind.value for kind in Kind])


class ReportSerializer(AboutReportSerializer):
    parameters = serializers.DictField(child=serializers.CharField(), help_text="With the defaults filled in.")
    columns = ReportColumnSerializer(many=True)
    rows = serializers.ListField(child=serializers.DictField(), help_text="Each column's key, and `currency`.")


def _choices() -> list[OpenApiParameter]:
    uses: dict[str, list[str]] = {}
    for report in REPORTS.values():
        for choice in report.choices:
            uses.setdefault(choice.name, []).append(f"For {report.name}: {', '.join(choice.options)}.")
    return [OpenApiParameter(name, description=" ".join(sentences)) for name, sentences in uses.items()]


reports = extend_schema(
    operation_id="list_reports",
    summary="List the reports",
    tags=["reports"],
    responses={200: inline_serializer("Reports", {"reports": ListedReportSerializer(many=True)}), **KEY_FAILURES},
)

one_report = extend_schema(
    operation_id="get_report",
    summary="Read a report",
    tags=["reports"],
    parameters=[
        OpenApiParameter("from", description="The first month, YYYY-MM."),
        OpenApiParameter("to", description="The last month, YYYY-MM. By default, this one."),
        OpenApiParameter("as_of", description="For a report of one day, YYYY-MM-DD. By default, today."),
        OpenApiParameter("currency", description="Only this one. By default, each in turn."),
        *_choices(),
    ],
    responses={
        200: ReportSerializer,
        400: failure("A bad parameter, or one that the report lacks.", ApiError(400, "to: 2199-01 has not begun")),
        404: failure("There is no such report.", ApiError(404, "There is no report 'mmr'.")),
        **KEY_FAILURES,
    },
)
