import core.models.base
import django.core.validators
import django.db.models.deletion
import metering.models.usage
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('billing', '0001_initial'),
        ('core', '0001_initial'),
    ]

    operations = [
        migrations.CreateModel(
            name='ErrorDestination',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(editable=False, unique=True)),
                ('url', models.CharField(max_length=500)),
                ('stripe_id', models.CharField(max_length=255)),
                ('secret', models.CharField(editable=False, max_length=255)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'default_permissions': (),
            },
        ),
        migrations.CreateModel(
            name='Prepayment',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('period', core.models.base.PeriodField(max_length=7, verbose_name='month')),
                ('amount_minor', models.BigIntegerField()),
                ('currency', models.CharField(max_length=3)),
                ('paid_at', models.DateTimeField()),
                ('stripe_intent_id', models.CharField(blank=True, max_length=255)),
                ('stripe_credit_id', models.CharField(blank=True, max_length=255)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='prepayments', to='billing.account')),
                ('checkout', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='billing.checkout')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
                'default_permissions': (),
            },
        ),
        migrations.CreateModel(
            name='UsageEvent',
            fields=[
                ('pk', models.CompositePrimaryKey('merchant', 'event_id', blank=True, editable=False, primary_key=True, serialize=False)),
                ('quantity', models.BigIntegerField()),
                ('occurred_at', models.DateTimeField()),
                ('received_at', models.DateTimeField()),
                ('event_id', metering.models.usage.OpaqueIdField(max_length=255)),
                ('account', models.ForeignKey(db_constraint=False, db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='billing.account')),
                ('merchant', models.ForeignKey(db_constraint=False, db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('usage_type', models.ForeignKey(db_constraint=False, db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='billing.usagetype')),
            ],
            options={
                'abstract': False,
            },
        ),
        migrations.CreateModel(
            name='UsageTotal',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('period', core.models.base.PeriodField(max_length=7, verbose_name='month')),
                ('feed', models.CharField(choices=[('totals', 'Totals'), ('events', 'Events')], max_length=10)),
                ('quantity', models.BigIntegerField()),
                ('as_of', models.DateTimeField(blank=True, null=True)),
                ('first_received_at', models.DateTimeField()),
                ('changed_at', models.DateTimeField()),
                ('needs_forwarding', models.BooleanField(default=True)),
                ('sent_quantity', models.BigIntegerField(blank=True, null=True)),
                ('sent_stamp', models.BigIntegerField(default=0)),
                ('sent_at', models.DateTimeField(blank=True, null=True)),
                ('account', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='usage', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('usage_type', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='billing.usagetype')),
            ],
            options={
                'verbose_name': 'usage total',
            },
        ),
        migrations.CreateModel(
            name='UsageRevision',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('quantity', models.BigIntegerField()),
                ('as_of', models.DateTimeField(blank=True, null=True)),
                ('received_at', models.DateTimeField()),
                ('source', models.CharField(max_length=200)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('total', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='revisions', to='metering.usagetotal')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='NearLimitTotal',
            fields=[
            ],
            options={
                'verbose_name': 'account near a limit',
                'verbose_name_plural': 'accounts near a limit',
                'proxy': True,
                'default_permissions': ('view',),
                'indexes': [],
                'constraints': [],
            },
            bases=('metering.usagetotal',),
        ),
        migrations.CreateModel(
            name='AccessPolicy',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('grace_days', models.PositiveSmallIntegerField(default=14, help_text='How long an account keeps its access after its subscription falls past due.', validators=[django.core.validators.MaxValueValidator(3650)], verbose_name='days of grace')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'default_permissions': (),
                'constraints': [models.UniqueConstraint(fields=('merchant',), name='one_access_policy_per_merchant')],
            },
        ),
        migrations.CreateModel(
            name='Grant',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('feature', models.CharField(max_length=80, validators=[django.core.validators.RegexValidator('^[^\\s\\x00-\\x1f\\x7f/]([^\\x00-\\x1f\\x7f/]*[^\\s\\x00-\\x1f\\x7f/])?\\Z', 'It cannot hold a slash or a control character, or begin or end with a space.')])),
                ('is_granted', models.BooleanField(default=True)),
                ('limit', models.PositiveBigIntegerField(blank=True, null=True, validators=[django.core.validators.MaxValueValidator(999999999999999)])),
                ('overage', models.CharField(choices=[('hard', 'hard'), ('billed', 'billed'), ('agreed', 'agreed')], max_length=10)),
                ('is_offered', models.BooleanField(default=True)),
                ('account', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='grants', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('plan', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='grants', to='billing.plan')),
                ('usage_type', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='billing.usagetype')),
            ],
            options={
                'ordering': ['feature'],
                'default_permissions': (),
                'constraints': [models.UniqueConstraint(fields=('plan', 'feature'), name='one_grant_per_plan_and_feature'), models.UniqueConstraint(fields=('account', 'feature'), name='one_override_per_account_and_feature'), models.CheckConstraint(condition=models.Q(('plan', None), ('account', None), _connector='XOR'), name='grant_is_a_plans_or_an_accounts')],
            },
        ),
        migrations.CreateModel(
            name='OverageConsent',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('agreed_by', models.CharField(help_text='The name or email of the person at the customer.', max_length=250)),
                ('prices', models.JSONField(blank=True, default=dict)),
                ('recorded_by', models.CharField(max_length=200)),
                ('agreed_at', models.DateTimeField()),
                ('withdrawn_at', models.DateTimeField(blank=True, null=True)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='overage_consents', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
                'default_permissions': (),
                'constraints': [models.UniqueConstraint(condition=models.Q(('withdrawn_at', None)), fields=('account',), name='one_standing_overage_consent')],
            },
        ),
        migrations.CreateModel(
            name='Revision',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('account_pk', models.BigIntegerField()),
                ('token', models.CharField(max_length=32)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'default_permissions': (),
                'constraints': [models.UniqueConstraint(fields=('account_pk', 'merchant'), name='one_revision_per_account')],
            },
        ),
        migrations.CreateModel(
            name='StripeEntitlement',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('feature', models.CharField(max_length=255)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='stripe_entitlements', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'default_permissions': (),
                'constraints': [models.UniqueConstraint(fields=('account', 'feature'), name='stripe_entitlement_is_unique')],
            },
        ),
        migrations.CreateModel(
            name='Suspension',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('reason', models.CharField(max_length=300)),
                ('suspended_by', models.CharField(max_length=200)),
                ('suspended_at', models.DateTimeField()),
                ('lifted_at', models.DateTimeField(blank=True, null=True)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='suspensions', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
                'default_permissions': (),
                'constraints': [models.UniqueConstraint(condition=models.Q(('lifted_at', None)), fields=('account',), name='one_standing_suspension')],
            },
        ),
        migrations.AddIndex(
            model_name='usagetotal',
            index=models.Index(fields=['merchant', 'period'], name='metering_us_merchan_22af8b_idx'),
        ),
        migrations.AddConstraint(
            model_name='usagetotal',
            constraint=models.UniqueConstraint(fields=('account', 'period', 'usage_type'), name='one_total_per_type_and_month'),
        ),
        migrations.AddConstraint(
            model_name='usagetotal',
            constraint=models.CheckConstraint(condition=models.Q(('quantity__range', (0, 999999999999999))), name='quantity_in_range'),
        ),
    ]
