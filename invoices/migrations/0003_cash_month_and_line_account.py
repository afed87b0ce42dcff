import django.db.models.deletion
from django.db import migrations, models

import core.models.base


def fill(apps, schema_editor):
    invoice = apps.get_model("invoices", "Invoice").objects.filter(pk=models.OuterRef("invoice"))
    copies = {name: models.Subquery(invoice.values(name)) for name in ("account", "currency")}
    apps.get_model("invoices", "InvoiceLine").objects.update(**copies)
    for name in ("Payment", "Refund", "Dispute"):
        apps.get_model("invoices", name).objects.exclude(net_minor=None).update(cash_posted=models.F("posted"))
    schema_editor.connection.check_constraints()  # PostgreSQL alters no table that has checks waiting


def account(**options):
    return models.ForeignKey(
        "billing.account", db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name="+", **options
    )


class Migration(migrations.Migration):
    dependencies = [("invoices", "0002_late_terms")]

    operations = [
        *(
            migrations.AddField(name, "cash_posted", core.models.base.PeriodField(blank=True, db_index=True, null=True))
            for name in ("dispute", "payment", "refund")
        ),
        migrations.AddField("invoiceline", "account", account(null=True)),
        migrations.AddField("invoiceline", "currency", models.CharField(default="", max_length=3), preserve_default=False),
        migrations.RunPython(fill, migrations.RunPython.noop),
        migrations.AlterField("invoiceline", "account", account()),
    ]
