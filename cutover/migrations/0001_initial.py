import core.models.base
import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('billing', '0001_initial'),
        ('core', '0001_initial'),
        ('invoices', '0001_initial'),
    ]

    operations = [
        migrations.CreateModel(
            name='LegacyAccount',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('prices_digest', models.CharField(blank=True, max_length=64)),
                ('live_from', core.models.base.PeriodField(blank=True, max_length=7, null=True)),
                ('account', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='legacy', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'abstract': False,
            },
        ),
        migrations.CreateModel(
            name='Cohort',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('name', models.CharField(max_length=100)),
                ('state', models.CharField(choices=[('legacy', 'Legacy'), ('dual_run', 'Dual run'), ('migrated', 'Migrated')], default='legacy', max_length=10)),
                ('dual_run_from', core.models.base.PeriodField(blank=True, max_length=7, null=True)),
                ('live_from', core.models.base.PeriodField(blank=True, max_length=7, null=True)),
                ('preflight', models.JSONField(blank=True, default=list)),
                ('preflight_of', models.CharField(blank=True, max_length=64)),
                ('preflight_at', models.DateTimeField(blank=True, null=True)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['name'],
                'permissions': [('move_cohort', 'Can go live, roll back and retire the legacy biller')],
                'constraints': [models.UniqueConstraint(fields=('merchant', 'name'), name='cohort_name_is_unique')],
            },
        ),
        migrations.CreateModel(
            name='Comparison',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('period', core.models.base.PeriodField(max_length=7, verbose_name='month')),
                ('currency', models.CharField(max_length=3)),
                ('legacy_minor', models.BigIntegerField()),
                ('ours_minor', models.BigIntegerField()),
                ('stripe_minor', models.BigIntegerField()),
                ('cause', models.CharField(blank=True, max_length=20)),
                ('explanation', models.TextField(blank=True)),
                ('working', models.JSONField()),
                ('inputs_digest', models.CharField(max_length=64)),
                ('compared_at', models.DateTimeField()),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='comparisons', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['-period', 'account__code'],
                'constraints': [models.UniqueConstraint(fields=('account', 'period'), name='one_comparison_per_month')],
            },
        ),
        migrations.CreateModel(
            name='Cutover',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('dashboard_confirmed_at', models.DateTimeField(blank=True, null=True)),
                ('dashboard_confirmed_by', models.CharField(blank=True, max_length=200)),
                ('probe_product_id', models.CharField(blank=True, max_length=255)),
                ('probe_waiting_since', models.DateTimeField(blank=True, null=True)),
                ('probe_answered_at', models.DateTimeField(blank=True, null=True)),
                ('retired_at', models.DateTimeField(blank=True, null=True)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'constraints': [models.UniqueConstraint(fields=('merchant',), name='one_cutover_per_merchant')],
            },
        ),
        migrations.CreateModel(
            name='Finding',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('code', models.CharField(max_length=255, verbose_name='account ID')),
                ('kind', models.CharField(choices=[('overlapping_tiers', 'Overlapping tiers'), ('closed_top_tier', 'Closed top tier'), ('unknown_account', 'Unknown account'), ('custom_arrangement', 'Custom arrangement')], max_length=30)),
                ('key', models.CharField(max_length=64)),
                ('detail', models.TextField()),
                ('found_at', models.DateTimeField()),
                ('note', models.TextField(blank=True, verbose_name='migration note')),
                ('noted_by', models.CharField(blank=True, max_length=200)),
                ('account', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='findings', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['code', 'pk'],
                'constraints': [models.UniqueConstraint(fields=('merchant', 'code', 'kind', 'key'), name='finding_is_unique')],
            },
        ),
        migrations.CreateModel(
            name='LegacyInvoice',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('key', models.CharField(max_length=255)),
                ('has_pdf', models.BooleanField(default=False)),
                ('other_lines', models.JSONField(blank=True, default=list)),
                ('invoice', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='legacy', to='invoices.invoice')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'constraints': [models.UniqueConstraint(fields=('merchant', 'key'), name='legacy_invoice_is_unique')],
            },
        ),
    ]
