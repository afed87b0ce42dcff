from django.db import migrations, models


class Migration(migrations.Migration):

    dependencies = [
        ('billing', '0001_initial'),
        ('core', '0002_merchant_holds_and_channels'),
        ('invoices', '0003_cash_month_and_line_account'),
    ]

    operations = [
        migrations.RemoveIndex(
            model_name='invoiceline',
            name='invoices_in_merchan_b5067d_idx',
        ),
        migrations.AddIndex(
            model_name='invoiceline',
            index=models.Index(fields=['merchant', 'period', 'account', 'currency', 'kind', 'usage_type', 'invoice', 'amount_minor', 'discount_minor'], name='line_sums'),
        ),
        migrations.AddIndex(
            model_name='invoiceline',
            index=models.Index(condition=models.Q(('kind', 'fee')), fields=['merchant', 'period', 'ends_on'], name='fee_lines'),
        ),
        migrations.AddIndex(
            model_name='payment',
            index=models.Index(fields=['merchant', 'settlement_currency'], name='invoices_pa_merchan_bdebee_idx'),
        ),
        migrations.AddIndex(
            model_name='payment',
            index=models.Index(condition=models.Q(('is_outside_stripe', True)), fields=['merchant', 'currency', 'posted'], name='payments_outside_stripe'),
        ),
    ]
