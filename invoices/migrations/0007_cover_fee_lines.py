from django.db import migrations, models


class Migration(migrations.Migration):

    dependencies = [
        ('billing', '0003_connect'),
        ('core', '0004_roles'),
        ('invoices', '0006_commitments'),
    ]

    operations = [
        migrations.RemoveIndex(
            model_name='invoiceline',
            name='fee_lines',
        ),
        migrations.AddIndex(
            model_name='invoiceline',
            index=models.Index(condition=models.Q(('kind', 'fee')), fields=['merchant', 'period', 'ends_on', 'id', 'account', 'price', 'invoice', 'rate', 'amount_minor', 'discount_minor'], name='fee_lines'),
        ),
    ]
