import core.models.merchant
import django.core.validators
import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('billing', '0001_initial'),
        ('core', '0001_initial'),
        ('metering', '0001_initial'),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name='LedgerExport',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('file_name', models.CharField(max_length=300)),
                ('report', models.CharField(max_length=100)),
                ('digest', models.CharField(max_length=64)),
                ('types', models.JSONField()),
                ('first_day', models.DateField()),
                ('last_day', models.DateField()),
                ('made_on', models.DateField()),
                ('row_count', models.PositiveIntegerField()),
                ('imported_at', models.DateTimeField()),
                ('imported_by', models.CharField(max_length=200)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name': 'QuickBooks export',
                'ordering': ['-made_on', '-pk'],
            },
        ),
        migrations.CreateModel(
            name='BookDocument',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('quickbooks_id', models.CharField(blank=True, max_length=50)),
                ('type', models.CharField(choices=[('SalesReceipt', 'Sales receipt'), ('RefundReceipt', 'Refund receipt'), ('Invoice', 'Invoice'), ('Payment', 'Payment'), ('CreditMemo', 'Credit memo'), ('Deposit', 'Deposit'), ('Transfer', 'Transfer')], max_length=20)),
                ('day', models.DateField()),
                ('number', models.CharField(blank=True, max_length=100)),
                ('name', models.CharField(blank=True, max_length=500)),
                ('currency', models.CharField(max_length=3)),
                ('total_minor', models.BigIntegerField()),
                ('lines', models.JSONField(blank=True, null=True)),
                ('stripe_ids', models.JSONField(default=list)),
                ('mentions_stripe', models.BooleanField(default=False)),
                ('is_voided', models.BooleanField(default=False)),
                ('is_deleted', models.BooleanField(default=False)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('export', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='documents', to='reconciliation.ledgerexport')),
            ],
            options={
                'ordering': ['day', 'pk'],
            },
        ),
        migrations.CreateModel(
            name='MeterReading',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('quantity', models.BigIntegerField()),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('total', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='metering.usagetotal')),
            ],
            options={
                'abstract': False,
            },
        ),
        migrations.CreateModel(
            name='Payout',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('stripe_id', models.CharField(max_length=255)),
                ('currency', models.CharField(max_length=3)),
                ('amount_minor', models.BigIntegerField()),
                ('status', models.CharField(max_length=20)),
                ('created_at', models.DateTimeField()),
                ('arrives_on', models.DateField()),
                ('is_automatic', models.BooleanField()),
                ('is_itemised', models.BooleanField(default=False)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['created_at', 'pk'],
            },
        ),
        migrations.CreateModel(
            name='BalanceTransaction',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('stripe_id', models.CharField(max_length=255)),
                ('category', models.CharField(choices=[('sale', 'Sale'), ('refund', 'Refund'), ('dispute', 'Dispute'), ('payout', 'Payout'), ('other', 'Other')], max_length=10)),
                ('created_at', models.DateTimeField()),
                ('currency', models.CharField(max_length=3)),
                ('amount_minor', models.BigIntegerField()),
                ('fee_minor', models.BigIntegerField()),
                ('source_id', models.CharField(blank=True, db_index=True, max_length=255)),
                ('source_currency', models.CharField(blank=True, max_length=3)),
                ('source_amount_minor', models.BigIntegerField(blank=True, null=True)),
                ('charge_id', models.CharField(blank=True, max_length=255)),
                ('payment_intent_id', models.CharField(blank=True, max_length=255)),
                ('customer_id', models.CharField(blank=True, max_length=255)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('payout', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='entries', to='reconciliation.payout')),
            ],
            options={
                'ordering': ['created_at', 'pk'],
            },
        ),
        migrations.CreateModel(
            name='Progress',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('events_read_at', models.DateTimeField(blank=True, null=True)),
                ('swept_at', models.DateTimeField(blank=True, null=True)),
                ('cash_starts_at', models.DateTimeField(blank=True, null=True)),
                ('cash_read_at', models.DateTimeField(blank=True, null=True)),
                ('opening_balances', models.JSONField(blank=True, null=True)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
        ),
        migrations.CreateModel(
            name='Run',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('area', models.CharField(choices=[('mirror', 'Our copy of Stripe'), ('usage', 'Usage and prices'), ('cash', 'Cash'), ('books', 'QuickBooks')], max_length=10, verbose_name='check')),
                ('at', models.DateTimeField()),
                ('started_by', models.CharField(max_length=200)),
                ('outcome', models.CharField(choices=[('clean', 'Clean'), ('differences', 'Differences'), ('not_checked', 'Not checked')], max_length=20)),
                ('checked', models.JSONField(default=list)),
                ('not_checked', models.JSONField(default=list)),
                ('found', models.PositiveIntegerField(default=0)),
                ('opened', models.PositiveIntegerField(default=0)),
                ('closed', models.PositiveIntegerField(default=0)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name': 'reconciliation run',
                'ordering': ['-at', '-pk'],
            },
        ),
        migrations.CreateModel(
            name='Books',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('mode', models.CharField(choices=[('receipts', "Sales receipts (Acodei's default)"), ('invoices', 'Invoice sync'), ('daily', 'Daily summary')], default='receipts', max_length=10, verbose_name='how Acodei syncs')),
                ('fees', models.CharField(choices=[('receipt', "On each receipt (Acodei's default)"), ('deposit', 'On the deposit'), ('elsewhere', 'In an expense or a journal entry')], default='receipt', max_length=10, verbose_name='where fees go')),
                ('fee_item', models.CharField(default='Stripe Fees - Acodei', help_text='The product or account that fees are booked to.', max_length=100)),
                ('home_currency', models.CharField(choices=[('AED', 'AED'), ('AFN', 'AFN'), ('ALL', 'ALL'), ('AMD', 'AMD'), ('ANG', 'ANG'), ('AOA', 'AOA'), ('ARS', 'ARS'), ('AUD', 'AUD'), ('AWG', 'AWG'), ('AZN', 'AZN'), ('BAM', 'BAM'), ('BBD', 'BBD'), ('BDT', 'BDT'), ('BGN', 'BGN'), ('BHD', 'BHD'), ('BIF', 'BIF'), ('BMD', 'BMD'), ('BND', 'BND'), ('BOB', 'BOB'), ('BRL', 'BRL'), ('BSD', 'BSD'), ('BWP', 'BWP'), ('BYN', 'BYN'), ('BZD', 'BZD'), ('CAD', 'CAD'), ('CDF', 'CDF'), ('CHF', 'CHF'), ('CLP', 'CLP'), ('CNY', 'CNY'), ('COP', 'COP'), ('CRC', 'CRC'), ('CVE', 'CVE'), ('CZK', 'CZK'), ('DJF', 'DJF'), ('DKK', 'DKK'), ('DOP', 'DOP'), ('DZD', 'DZD'), ('EGP', 'EGP'), ('ETB', 'ETB'), ('EUR', 'EUR'), ('FJD', 'FJD'), ('FKP', 'FKP'), ('GBP', 'GBP'), ('GEL', 'GEL'), ('GIP', 'GIP'), ('GMD', 'GMD'), ('GNF', 'GNF'), ('GTQ', 'GTQ'), ('GYD', 'GYD'), ('HKD', 'HKD'), ('HNL', 'HNL'), ('HTG', 'HTG'), ('HUF', 'HUF'), ('IDR', 'IDR'), ('ILS', 'ILS'), ('INR', 'INR'), ('ISK', 'ISK'), ('JMD', 'JMD'), ('JOD', 'JOD'), ('JPY', 'JPY'), ('KES', 'KES'), ('KGS', 'KGS'), ('KHR', 'KHR'), ('KMF', 'KMF'), ('KRW', 'KRW'), ('KWD', 'KWD'), ('KYD', 'KYD'), ('KZT', 'KZT'), ('LAK', 'LAK'), ('LBP', 'LBP'), ('LKR', 'LKR'), ('LRD', 'LRD'), ('LSL', 'LSL'), ('MAD', 'MAD'), ('MDL', 'MDL'), ('MGA', 'MGA'), ('MKD', 'MKD'), ('MMK', 'MMK'), ('MNT', 'MNT'), ('MOP', 'MOP'), ('MUR', 'MUR'), ('MVR', 'MVR'), ('MWK', 'MWK'), ('MXN', 'MXN'), ('MYR', 'MYR'), ('MZN', 'MZN'), ('NAD', 'NAD'), ('NGN', 'NGN'), ('NIO', 'NIO'), ('NOK', 'NOK'), ('NPR', 'NPR'), ('NZD', 'NZD'), ('OMR', 'OMR'), ('PAB', 'PAB'), ('PEN', 'PEN'), ('PGK', 'PGK'), ('PHP', 'PHP'), ('PKR', 'PKR'), ('PLN', 'PLN'), ('PYG', 'PYG'), ('QAR', 'QAR'), ('RON', 'RON'), ('RSD', 'RSD'), ('RUB', 'RUB'), ('RWF', 'RWF'), ('SAR', 'SAR'), ('SBD', 'SBD'), ('SCR', 'SCR'), ('SEK', 'SEK'), ('SGD', 'SGD'), ('SHP', 'SHP'), ('SLE', 'SLE'), ('SOS', 'SOS'), ('SRD', 'SRD'), ('STD', 'STD'), ('SZL', 'SZL'), ('THB', 'THB'), ('TJS', 'TJS'), ('TND', 'TND'), ('TOP', 'TOP'), ('TRY', 'TRY'), ('TTD', 'TTD'), ('TWD', 'TWD'), ('TZS', 'TZS'), ('UAH', 'UAH'), ('UGX', 'UGX'), ('USD', 'USD'), ('UYU', 'UYU'), ('UZS', 'UZS'), ('VND', 'VND'), ('VUV', 'VUV'), ('WST', 'WST'), ('XAF', 'XAF'), ('XCD', 'XCD'), ('XCG', 'XCG'), ('XOF', 'XOF'), ('XPF', 'XPF'), ('YER', 'YER'), ('ZAR', 'ZAR'), ('ZMW', 'ZMW')], default='USD', help_text='The currency of exported reports.', max_length=3)),
                ('time_zone', models.CharField(blank=True, help_text="Where Acodei's day begins. Empty follows the merchant.", max_length=64, validators=[core.models.merchant.validate_time_zone])),
                ('starts_on', models.DateField(blank=True, help_text='Nothing earlier is expected in QuickBooks.', null=True, verbose_name='first day synced')),
                ('window_days', models.PositiveSmallIntegerField(default=60, validators=[django.core.validators.MinValueValidator(7), django.core.validators.MaxValueValidator(400)], verbose_name='days to look back')),
                ('delay_hours', models.PositiveSmallIntegerField(default=48, validators=[django.core.validators.MaxValueValidator(336)], verbose_name='hours to wait for a sync')),
                ('realm_id', models.CharField(blank=True, max_length=50, verbose_name='company ID')),
                ('company_name', models.CharField(blank=True, max_length=300)),
                ('connected_at', models.DateTimeField(blank=True, null=True)),
                ('encrypted_refresh_token', models.TextField(blank=True)),
                ('encrypted_access_token', models.TextField(blank=True)),
                ('access_expires_at', models.DateTimeField(blank=True, null=True)),
                ('is_lapsed', models.BooleanField(default=False)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name': 'QuickBooks company',
                'verbose_name_plural': 'QuickBooks companies',
                'constraints': [models.UniqueConstraint(fields=('merchant',), name='one_set_of_books_per_merchant')],
            },
        ),
        migrations.CreateModel(
            name='Discrepancy',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('area', models.CharField(choices=[('mirror', 'Our copy of Stripe'), ('usage', 'Usage and prices'), ('cash', 'Cash'), ('books', 'QuickBooks')], max_length=10, verbose_name='check')),
                ('part', models.CharField(max_length=100)),
                ('key', models.CharField(max_length=300)),
                ('kind', models.CharField(max_length=30)),
                ('title', models.CharField(max_length=500)),
                ('day', models.DateField(blank=True, null=True)),
                ('currency', models.CharField(blank=True, max_length=3)),
                ('expected_minor', models.BigIntegerField(blank=True, null=True)),
                ('actual_minor', models.BigIntegerField(blank=True, null=True)),
                ('expected_text', models.TextField(blank=True)),
                ('actual_text', models.TextField(blank=True)),
                ('particular_cause', models.TextField(blank=True)),
                ('links', models.JSONField(default=list)),
                ('state', models.CharField(choices=[('open', 'Open'), ('accepted', 'Accepted'), ('resolved', 'Resolved')], default='open', max_length=10)),
                ('first_seen_at', models.DateTimeField()),
                ('opened_at', models.DateTimeField()),
                ('checked_at', models.DateTimeField()),
                ('closed_at', models.DateTimeField(blank=True, null=True)),
                ('alert_key', models.CharField(blank=True, max_length=100)),
                ('accepted_by', models.CharField(blank=True, max_length=200)),
                ('note', models.TextField(blank=True)),
                ('account', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='billing.account')),
                ('assignee', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.SET_NULL, related_name='+', to=settings.AUTH_USER_MODEL)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name_plural': 'discrepancies',
                'ordering': ['-opened_at', '-pk'],
                'indexes': [models.Index(fields=['merchant', 'state'], name='reconciliat_merchan_3a1c3a_idx')],
                'constraints': [models.UniqueConstraint(fields=('merchant', 'area', 'key'), name='discrepancy_is_listed_once')],
            },
        ),
        migrations.AddConstraint(
            model_name='ledgerexport',
            constraint=models.UniqueConstraint(fields=('merchant', 'digest'), name='export_is_stored_once'),
        ),
        migrations.AddIndex(
            model_name='bookdocument',
            index=models.Index(fields=['merchant', 'day'], name='reconciliat_merchan_153983_idx'),
        ),
        migrations.AddConstraint(
            model_name='bookdocument',
            constraint=models.UniqueConstraint(condition=models.Q(('export', None)), fields=('merchant', 'type', 'quickbooks_id'), name='one_copy_per_quickbooks_document'),
        ),
        migrations.AddConstraint(
            model_name='payout',
            constraint=models.UniqueConstraint(fields=('merchant', 'stripe_id'), name='one_copy_per_payout'),
        ),
        migrations.AddIndex(
            model_name='balancetransaction',
            index=models.Index(fields=['merchant', 'created_at'], name='reconciliat_merchan_4a7bd7_idx'),
        ),
        migrations.AddConstraint(
            model_name='balancetransaction',
            constraint=models.UniqueConstraint(fields=('merchant', 'stripe_id'), name='one_copy_per_transaction'),
        ),
        migrations.AddConstraint(
            model_name='progress',
            constraint=models.UniqueConstraint(fields=('merchant',), name='one_progress_per_merchant'),
        ),
        migrations.AddIndex(
            model_name='run',
            index=models.Index(fields=['merchant', 'area', 'at'], name='reconciliat_merchan_30bbe7_idx'),
        ),
    ]
