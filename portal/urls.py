from django.urls import path, re_path

from portal.views import base, entrance, files, pages

app_name = "portal"
urlpatterns = [
    path("", entrance.home, name="home"),
    path("at/<slug:slug>/", entrance.home, name="sign_in"),
    path("at/<slug:slug>/logo.png", entrance.logo, name="logo"),
    path("enter/<slug:secret>", entrance.enter, name="enter"),
    path("sign-out", entrance.sign_out, name="sign_out"),
    path("<uuid:account>/", pages.overview, name="overview"),
    path("<uuid:account>/invoices", pages.invoices, name="invoices"),
    path("<uuid:account>/plan", pages.plan, name="plan"),
    path("<uuid:account>/cancel", pages.cancel, name="cancel"),
    path("<uuid:account>/payment-method", pages.payment_method, name="payment_method"),
    path("<uuid:account>/invoices/<uuid:invoice>.pdf", files.invoice_pdf, name="invoice_pdf"),
    path("<uuid:account>/credit-notes/<int:note>.pdf", files.credit_note_pdf, name="credit_note_pdf"),
    path("<uuid:account>/statement-<slug:currency>.pdf", files.statement_pdf, name="statement_pdf"),
    path("<uuid:account>/usage.csv", files.usage_csv, name="usage_csv"),
    re_path(r"", base.not_found),
]
