from django.http import HttpRequest, HttpResponse
from django.template.loader import render_to_string


def server_error(request: HttpRequest) -> HttpResponse:
    """As Django's, but the page may know its address, and so offer an operator the way home."""
    return HttpResponse(render_to_string("500.html", {"request": request}), status=500)
