from uuid import UUID

from django.http import HttpRequest, HttpResponse, HttpResponseBadRequest
from django.http.response import HttpResponseBase
from django.views.decorators.csrf import csrf_exempt
from djstripe.views import ProcessWebhookView

MAX_WEBHOOK_BYTES = 512 * 1024

_verify_and_store = ProcessWebhookView.as_view()


@csrf_exempt
def stripe_webhook(request: HttpRequest, uuid: UUID) -> HttpResponseBase:
    """dj-stripe's view, behind two guards: it stores any body before checking it, and under DEBUG trusts a header."""
    if "X-Djstripe-Webhook-Secret" in request.headers:
        return HttpResponseBadRequest()
    length = request.META.get("CONTENT_LENGTH") or "0"
    if not length.isdigit() or int(length) > MAX_WEBHOOK_BYTES:
        return HttpResponse(status=413)
    if not request.body.lstrip().startswith(b"{") or b"\0" in request.body:
        return HttpResponseBadRequest()
    return _verify_and_store(request, uuid=uuid)
