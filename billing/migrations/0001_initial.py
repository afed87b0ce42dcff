import billing.models.tax
import core.models.base
import django.core.validators
import django.db.models.deletion
import django.db.models.functions.text
import uuid
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('core', '0001_initial'),
    ]

    operations = [
        migrations.CreateModel(
            name='Account',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('code', models.CharField(max_length=100, validators=[django.core.validators.RegexValidator('^[^\\s\\x00-\\x1f\\x7f/]([^\\x00-\\x1f\\x7f/]*[^\\s\\x00-\\x1f\\x7f/])?\\Z', 'It cannot hold a slash or a control character, or begin or end with a space.')], verbose_name='account ID')),
                ('name', models.CharField(max_length=250)),
                ('address', models.TextField(blank=True, max_length=600)),
                ('region', models.CharField(blank=True, help_text='Any grouping for the revenue reports, such as EMEA.', max_length=100)),
                ('start', core.models.base.PeriodField(help_text='The month the customer joined. Months before the account was added are not billed.', max_length=7)),
                ('trial_starts', core.models.base.PeriodField(blank=True, editable=False, max_length=7, null=True)),
                ('collection', models.CharField(choices=[('invoice', 'By invoice'), ('auto', 'Automatic')], default='invoice', max_length=10)),
                ('terms_days', models.PositiveSmallIntegerField(default=30, validators=[django.core.validators.MaxValueValidator(730)], verbose_name='days to pay')),
                ('reminders', models.CharField(blank=True, choices=[('stripe', 'Stripe writes'), ('branded', 'We write')], help_text='Empty follows the merchant.', max_length=10)),
                ('cohort', models.CharField(blank=True, max_length=100)),
                ('created_at', models.DateTimeField(editable=False)),
                ('po_number', models.CharField(blank=True, help_text="The customer's purchase order, printed on every invoice not yet issued.", max_length=140, validators=[django.core.validators.RegexValidator('[\\x00-\\x1f\\x7f]', 'It must be one line of text.', inverse_match=True)], verbose_name='PO number')),
                ('tax_country', models.CharField(blank=True, max_length=2, validators=[billing.models.tax.validate_country], verbose_name='country')),
                ('tax_state', models.CharField(blank=True, max_length=50, verbose_name='state or province')),
                ('tax_postal_code', models.CharField(blank=True, max_length=20, verbose_name='postal code')),
                ('tax_ids', models.JSONField(blank=True, default=list, validators=[billing.models.tax.validate_tax_ids], verbose_name='tax IDs')),
                ('lacks_tax_location', models.BooleanField(default=False, editable=False)),
                ('stripe_invoice_details_sent', models.JSONField(blank=True, default=dict, editable=False)),
                ('stripe_customer_id', models.CharField(blank=True, help_text='Give one to adopt a customer that Stripe already has.', max_length=255, validators=[django.core.validators.RegexValidator('^[\\w-]+\\Z', 'It should look like cus_NffrFeUfNV2Hib.')], verbose_name='Stripe customer')),
                ('stripe_details_sent', models.JSONField(blank=True, default=dict, editable=False)),
                ('stripe_details_changed', models.JSONField(blank=True, default=dict, editable=False)),
                ('has_payment_method', models.BooleanField(default=False, editable=False)),
                ('stripe_customer_deleted', models.BooleanField(default=False, editable=False)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['name', 'pk'],
            },
        ),
        migrations.CreateModel(
            name='ApiKey',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('name', models.CharField(max_length=100)),
                ('prefix', models.CharField(editable=False, max_length=12, verbose_name='begins with')),
                ('digest', models.CharField(editable=False, max_length=64, unique=True)),
                ('scopes', models.JSONField(blank=True, default=list, help_text='Empty gives every scope, including later ones.')),
                ('created_at', models.DateTimeField(editable=False)),
                ('last_used_at', models.DateTimeField(blank=True, editable=False, null=True)),
                ('revoked_at', models.DateTimeField(blank=True, editable=False, null=True)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name': 'API key',
                'ordering': ['-pk'],
            },
        ),
        migrations.CreateModel(
            name='BillerTerm',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('starts', core.models.base.PeriodField(max_length=7)),
                ('biller', models.CharField(choices=[('meterbook', 'Meterbook'), ('legacy', 'Legacy biller'), ('nobody', 'Not billed')], max_length=10)),
                ('reason', models.CharField(blank=True, max_length=300)),
                ('created_at', models.DateTimeField()),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='biller_terms', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='Checkout',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('purpose', models.CharField(max_length=40)),
                ('details', models.JSONField(blank=True, default=dict)),
                ('created_at', models.DateTimeField()),
                ('expires_at', models.DateTimeField()),
                ('stripe_id', models.CharField(blank=True, db_index=True, max_length=255)),
                ('url', models.TextField(blank=True)),
                ('status', models.CharField(choices=[('open', 'Open'), ('complete', 'Complete'), ('expired', 'Expired')], default='open', max_length=10)),
                ('account', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='checkouts', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
                'default_permissions': (),
            },
        ),
        migrations.CreateModel(
            name='Contact',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('email', models.EmailField(max_length=254)),
                ('name', models.CharField(blank=True, max_length=200)),
                ('position', models.PositiveSmallIntegerField(default=0, editable=False)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='contacts', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name': 'billing contact',
                'ordering': ['position', 'pk'],
            },
        ),
        migrations.CreateModel(
            name='Coupon',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('name', models.CharField(help_text='As the customer reads it on the invoice.', max_length=40)),
                ('basis_points', models.PositiveSmallIntegerField(blank=True, null=True)),
                ('amount_minor', models.BigIntegerField(blank=True, null=True)),
                ('currency', models.CharField(blank=True, max_length=3)),
                ('duration', models.CharField(choices=[('once', 'One invoice'), ('repeating', 'A number of months'), ('forever', 'For as long as the subscription lasts')], default='once', max_length=10)),
                ('months', models.PositiveSmallIntegerField(blank=True, null=True, validators=[django.core.validators.MinValueValidator(1), django.core.validators.MaxValueValidator(120)])),
                ('created_at', models.DateTimeField()),
                ('retired_at', models.DateTimeField(blank=True, null=True)),
                ('stripe_id', models.CharField(blank=True, db_index=True, max_length=255)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['name'],
            },
        ),
        migrations.CreateModel(
            name='Draft',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('period', core.models.base.PeriodField(max_length=7)),
                ('currency', models.CharField(max_length=3)),
                ('stripe_id', models.CharField(blank=True, db_index=True, max_length=255)),
                ('finalizes_at', models.DateTimeField(blank=True, null=True)),
                ('closed_at', models.DateTimeField(blank=True, null=True)),
                ('is_full', models.BooleanField(default=False)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='drafts', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='IdempotentRequest',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('key', models.CharField(max_length=255)),
                ('fingerprint', models.CharField(max_length=64)),
                ('status', models.PositiveSmallIntegerField(default=0)),
                ('reply', models.TextField(blank=True)),
                ('created_at', models.DateTimeField()),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'default_permissions': (),
            },
        ),
        migrations.CreateModel(
            name='InvoiceItem',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('period', core.models.base.PeriodField(max_length=7)),
                ('description', models.CharField(max_length=500)),
                ('amount_minor', models.BigIntegerField()),
                ('stripe_id', models.CharField(blank=True, db_index=True, max_length=255)),
                ('abandoned', models.BooleanField(default=False)),
                ('draft', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='items', to='billing.draft')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='Onboarding',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('invitation_digest', models.CharField(blank=True, db_index=True, editable=False, max_length=64)),
                ('invitation_expires_at', models.DateTimeField(blank=True, null=True)),
                ('read_at', models.DateTimeField(blank=True, null=True)),
                ('payouts_enabled', models.BooleanField(default=False)),
                ('disabled_reason', models.CharField(blank=True, max_length=100)),
                ('requirements_due', models.JSONField(blank=True, default=list)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'default_permissions': (),
            },
        ),
        migrations.CreateModel(
            name='Plan',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('code', models.CharField(max_length=100, verbose_name='name')),
                ('currency', models.CharField(max_length=3)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('owner', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='billing.account')),
            ],
            options={
                'ordering': ['code'],
            },
        ),
        migrations.CreateModel(
            name='PlanAssignment',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('starts', core.models.base.PeriodField(max_length=7)),
                ('is_upgrade', models.BooleanField(db_default=False, default=False)),
                ('created_at', models.DateTimeField()),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='assignments', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('plan', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='assignments', to='billing.plan')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='PlanVersion',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('number', models.PositiveIntegerField()),
                ('starts', core.models.base.PeriodField(max_length=7)),
                ('created_at', models.DateTimeField()),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('plan', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='versions', to='billing.plan')),
            ],
            options={
                'ordering': ['plan_id', 'number'],
            },
        ),
        migrations.CreateModel(
            name='PromotionCode',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('code', models.CharField(max_length=40, validators=[django.core.validators.RegexValidator('^[A-Za-z0-9-]+\\Z', 'Use only the letters A to Z, digits and dashes.')])),
                ('max_redemptions', models.PositiveIntegerField(blank=True, help_text='Empty for no limit.', null=True, validators=[django.core.validators.MinValueValidator(1)], verbose_name='most accounts')),
                ('expires_at', models.DateTimeField(blank=True, null=True)),
                ('created_at', models.DateTimeField()),
                ('retired_at', models.DateTimeField(blank=True, null=True)),
                ('stripe_id', models.CharField(blank=True, db_index=True, max_length=255)),
                ('coupon', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='codes', to='billing.coupon')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='StripeLink',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('stripe_account_id', models.CharField(max_length=255)),
                ('mode', models.CharField(choices=[('sandbox', 'Sandbox'), ('test', 'Test'), ('live', 'Live')], max_length=10)),
                ('next_call_at', models.FloatField(default=0)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
        ),
        migrations.CreateModel(
            name='StripeWrite',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('purpose', models.CharField(max_length=300)),
                ('idempotency_key', models.UUIDField(default=uuid.uuid4)),
                ('key_made_at', models.DateTimeField()),
                ('key_is_spent', models.BooleanField(default=False)),
                ('stripe_id', models.CharField(blank=True, max_length=255)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
        ),
        migrations.CreateModel(
            name='Subscription',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('first_period', core.models.base.PeriodField(max_length=7)),
                ('last_period', core.models.base.PeriodField(blank=True, max_length=7, null=True)),
                ('anchor_offset', models.DurationField()),
                ('prorated_from', models.DateTimeField(blank=True, null=True)),
                ('stripe_id', models.CharField(blank=True, db_index=True, max_length=255)),
                ('status', models.CharField(blank=True, max_length=30)),
                ('past_due_since', models.DateTimeField(blank=True, null=True)),
                ('collection_method', models.CharField(blank=True, max_length=30)),
                ('cancels_at_period_end', models.BooleanField(default=False)),
                ('latest_invoice_id', models.CharField(blank=True, max_length=255)),
                ('current_starts_at', models.DateTimeField(blank=True, null=True)),
                ('current_ends_at', models.DateTimeField(blank=True, null=True)),
                ('ended_at', models.DateTimeField(blank=True, null=True)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='subscriptions', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.AddField(
            model_name='draft',
            name='subscription',
            field=models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='drafts', to='billing.subscription'),
        ),
        migrations.CreateModel(
            name='Discount',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('created_at', models.DateTimeField()),
                ('removed_at', models.DateTimeField(blank=True, null=True)),
                ('starts_at', models.DateTimeField(blank=True, null=True)),
                ('ends_at', models.DateTimeField(blank=True, null=True)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='discounts', to='billing.account')),
                ('coupon', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='discounts', to='billing.coupon')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('code', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='discounts', to='billing.promotioncode')),
                ('subscription', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='billing.subscription')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='TaxSwitch',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('is_on', models.BooleanField()),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'default_permissions': (),
            },
        ),
        migrations.CreateModel(
            name='UsageType',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('code', models.CharField(help_text='As files and the API name it.', max_length=64, validators=[django.core.validators.RegexValidator('^[^\\s\\x00-\\x1f\\x7f/]([^\\x00-\\x1f\\x7f/]*[^\\s\\x00-\\x1f\\x7f/])?\\Z', 'It cannot hold a slash or a control character, or begin or end with a space.')])),
                ('name', models.CharField(max_length=200)),
                ('stripe_meter_id', models.CharField(blank=True, editable=False, max_length=255)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['code'],
            },
        ),
        migrations.CreateModel(
            name='Price',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('description', models.CharField(max_length=200)),
                ('model', models.CharField(choices=[('fee', 'fee'), ('per_unit', 'per_unit'), ('graduated', 'graduated'), ('volume', 'volume'), ('package', 'package')], max_length=20)),
                ('currency', models.CharField(max_length=3)),
                ('per', models.BigIntegerField(default=1)),
                ('months', models.PositiveSmallIntegerField(db_default=1, default=1)),
                ('tiers', models.JSONField()),
                ('stripe_id', models.CharField(blank=True, db_index=True, max_length=255)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('version', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='prices', to='billing.planversion')),
                ('usage_type', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='prices', to='billing.usagetype')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='Charge',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('kind', models.CharField(choices=[('charge', 'Charge'), ('correction', 'Usage correction'), ('fee', 'Fee'), ('true_up', 'True-up to the minimum commitment')], default='charge', max_length=20)),
                ('period', core.models.base.PeriodField(max_length=7, verbose_name='month')),
                ('description', models.CharField(max_length=500)),
                ('amount_minor', models.BigIntegerField()),
                ('currency', models.CharField(max_length=3)),
                ('reference', models.CharField(help_text='Unique within the account, so a repeat is harmless.', max_length=200)),
                ('created_at', models.DateTimeField()),
                ('withdrawn_at', models.DateTimeField(blank=True, null=True)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='charges', to='billing.account')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
                ('item', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='charges', to='billing.invoiceitem')),
                ('usage_type', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='billing.usagetype')),
            ],
            options={
                'ordering': ['-period', '-pk'],
            },
        ),
        migrations.CreateModel(
            name='WebhookReceipt',
            fields=[
                ('trigger_pk', models.BigIntegerField(primary_key=True, serialize=False)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'default_permissions': (),
            },
        ),
        migrations.AddIndex(
            model_name='account',
            index=models.Index(fields=['stripe_customer_id'], name='billing_acc_stripe__eac7dd_idx'),
        ),
        migrations.AddConstraint(
            model_name='account',
            constraint=models.UniqueConstraint(fields=('merchant', 'code'), name='account_code_is_unique'),
        ),
        migrations.AddConstraint(
            model_name='account',
            constraint=models.UniqueConstraint(condition=models.Q(('stripe_customer_id', ''), _negated=True), fields=('stripe_customer_id', 'merchant'), name='one_account_per_stripe_customer'),
        ),
        migrations.AddConstraint(
            model_name='contact',
            constraint=models.UniqueConstraint(fields=('account', 'email'), name='contact_is_listed_once'),
        ),
        migrations.AddConstraint(
            model_name='coupon',
            constraint=models.UniqueConstraint(models.F('merchant'), django.db.models.functions.text.Upper('name'), name='coupon_name_is_unique'),
        ),
        migrations.AddConstraint(
            model_name='idempotentrequest',
            constraint=models.UniqueConstraint(fields=('merchant', 'key'), name='idempotency_key_is_unique'),
        ),
        migrations.AddConstraint(
            model_name='onboarding',
            constraint=models.UniqueConstraint(fields=('merchant',), name='one_onboarding_per_merchant'),
        ),
        migrations.AddConstraint(
            model_name='plan',
            constraint=models.UniqueConstraint(models.F('merchant'), django.db.models.functions.text.Lower('code'), name='plan_code_is_unique'),
        ),
        migrations.AddConstraint(
            model_name='planversion',
            constraint=models.UniqueConstraint(fields=('plan', 'number'), name='plan_version_is_unique'),
        ),
        migrations.AddConstraint(
            model_name='promotioncode',
            constraint=models.UniqueConstraint(models.F('merchant'), django.db.models.functions.text.Upper('code'), name='promotion_code_is_unique'),
        ),
        migrations.AddConstraint(
            model_name='stripelink',
            constraint=models.UniqueConstraint(fields=('merchant',), name='one_stripe_account_per_merchant'),
        ),
        migrations.AddConstraint(
            model_name='stripewrite',
            constraint=models.UniqueConstraint(fields=('merchant', 'purpose'), name='one_write_per_purpose'),
        ),
        migrations.AddConstraint(
            model_name='subscription',
            constraint=models.UniqueConstraint(condition=models.Q(('ended_at__isnull', True)), fields=('account',), name='one_live_subscription'),
        ),
        migrations.AddConstraint(
            model_name='draft',
            constraint=models.UniqueConstraint(fields=('subscription', 'period'), name='one_draft_closes_a_month'),
        ),
        migrations.AddConstraint(
            model_name='draft',
            constraint=models.UniqueConstraint(condition=models.Q(('closed_at__isnull', True), ('subscription__isnull', True)), fields=('account',), name='one_open_one_off_invoice'),
        ),
        migrations.AddConstraint(
            model_name='taxswitch',
            constraint=models.UniqueConstraint(fields=('merchant',), name='one_tax_switch_per_merchant'),
        ),
        migrations.AddConstraint(
            model_name='usagetype',
            constraint=models.UniqueConstraint(models.F('merchant'), django.db.models.functions.text.Lower('code'), name='usage_type_code_is_unique'),
        ),
        migrations.AddConstraint(
            model_name='price',
            constraint=models.UniqueConstraint(fields=('version', 'usage_type'), name='one_price_per_usage_type'),
        ),
        migrations.AddConstraint(
            model_name='charge',
            constraint=models.UniqueConstraint(fields=('account', 'reference'), name='charge_reference_is_unique'),
        ),
    ]
