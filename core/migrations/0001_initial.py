import core.models.merchant
import django.core.serializers.json
import django.core.validators
import django.db.models.deletion
import uuid
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name='Alert',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('uuid', models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ('key', models.CharField(max_length=255)),
                ('severity', models.CharField(choices=[('info', 'Info'), ('warning', 'Warning'), ('error', 'Error'), ('critical', 'Critical')], max_length=10)),
                ('title', models.CharField(max_length=300)),
                ('detail', models.TextField(blank=True)),
                ('url', models.CharField(blank=True, max_length=1000)),
                ('account_pk', models.BigIntegerField(blank=True, db_index=True, null=True)),
                ('about_type', models.CharField(max_length=100)),
                ('about_id', models.BigIntegerField()),
                ('about_label', models.CharField(max_length=300, verbose_name='about')),
                ('count', models.PositiveIntegerField(default=1, verbose_name='times seen')),
                ('raised_at', models.DateTimeField()),
                ('last_seen_at', models.DateTimeField()),
                ('acknowledged_at', models.DateTimeField(blank=True, null=True)),
                ('acknowledged_by', models.CharField(blank=True, max_length=200)),
                ('resolved_at', models.DateTimeField(blank=True, null=True)),
                ('resolved_by', models.CharField(blank=True, max_length=200)),
            ],
            options={
                'ordering': ['-last_seen_at', '-pk'],
            },
        ),
        migrations.CreateModel(
            name='Email',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('key', models.CharField(max_length=255)),
                ('kind', models.CharField(max_length=50)),
                ('audience', models.CharField(choices=[('customer', 'Customer'), ('staff', 'Staff')], default='customer', max_length=10)),
                ('account_pk', models.BigIntegerField(blank=True, db_index=True, null=True)),
                ('about_type', models.CharField(max_length=100)),
                ('about_id', models.BigIntegerField()),
                ('message_id', models.CharField(max_length=320, unique=True, verbose_name='Message-Id')),
                ('from_name', models.CharField(blank=True, max_length=200)),
                ('from_email', models.CharField(blank=True, max_length=320)),
                ('reply_to', models.CharField(blank=True, max_length=320)),
                ('subject', models.CharField(max_length=500)),
                ('text', models.TextField()),
                ('html', models.TextField(blank=True)),
                ('attachments', models.JSONField(blank=True, default=list)),
                ('stored_template', models.CharField(blank=True, max_length=200)),
                ('variables', models.JSONField(blank=True, default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('state', models.CharField(choices=[('queued', 'Queued'), ('sending', 'Sending'), ('sent', 'Sent'), ('unknown', 'Unknown'), ('failed', 'Failed'), ('cancelled', 'Cancelled')], default='queued', max_length=10)),
                ('detail', models.TextField(blank=True)),
                ('claim', models.UUIDField(blank=True, null=True)),
                ('provider', models.CharField(blank=True, choices=[('file', 'Kept as a file'), ('mailgun', 'Mailgun'), ('mailgun_test', 'Mailgun, in test mode')], max_length=20)),
                ('queued_at', models.DateTimeField()),
                ('attempted_at', models.DateTimeField(blank=True, null=True)),
                ('sent_at', models.DateTimeField(blank=True, null=True)),
            ],
            options={
                'ordering': ['-queued_at', '-pk'],
            },
        ),
        migrations.CreateModel(
            name='Submission',
            fields=[
                ('token', models.UUIDField(primary_key=True, serialize=False)),
                ('at', models.DateTimeField()),
                ('outcome', models.TextField(blank=True)),
                ('next_url', models.TextField(blank=True)),
            ],
            options={
                'default_permissions': (),
            },
        ),
        migrations.CreateModel(
            name='Authenticator',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('is_required', models.BooleanField(default=False)),
                ('encrypted_secret', models.TextField(blank=True)),
                ('stamp', models.CharField(blank=True, max_length=32)),
                ('last_step', models.BigIntegerField(default=0)),
                ('recovery_digests', models.JSONField(blank=True, default=list)),
                ('user', models.OneToOneField(on_delete=django.db.models.deletion.CASCADE, related_name='authenticator', to=settings.AUTH_USER_MODEL)),
            ],
            options={
                'default_permissions': (),
            },
        ),
        migrations.CreateModel(
            name='Merchant',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('slug', models.SlugField(unique=True)),
                ('is_default', models.BooleanField(default=False, editable=False)),
                ('name', models.CharField(help_text='As it is printed on invoices.', max_length=200)),
                ('address', models.TextField(blank=True, max_length=600)),
                ('tax_id', models.CharField(blank=True, help_text='With its label, such as VAT DE123456789.', max_length=100, verbose_name='tax ID')),
                ('time_zone', models.CharField(default='UTC', help_text='Months begin at midnight here.', max_length=64, validators=[core.models.merchant.validate_time_zone])),
                ('locale', models.CharField(default='en_US', help_text='How dates and amounts are written for customers.', max_length=20, validators=[core.models.merchant.validate_locale])),
                ('brand_colour', models.CharField(default='#1F4FD8', max_length=7, validators=[django.core.validators.RegexValidator('^#[0-9a-fA-F]{6}\\Z', 'Write it as #1F4FD8.')])),
                ('logo', models.BinaryField(blank=True, default=b'', help_text='A PNG.')),
                ('remittance', models.TextField(blank=True, help_text='Bank details for wires and cheques.', max_length=1000, verbose_name='remittance details')),
                ('invoice_footer', models.CharField(blank=True, max_length=300)),
                ('invoice_template', models.TextField(blank=True, help_text='Replaces the built-in PDF template.')),
                ('sender_email', models.EmailField(blank=True, help_text='Mail to customers comes from this address.', max_length=254, verbose_name='sender')),
                ('reply_to', models.EmailField(blank=True, max_length=254)),
                ('bcc_email', models.EmailField(blank=True, help_text='Gets a copy of mail to customers: a CRM, say.', max_length=254, verbose_name='BCC')),
                ('mailgun_template', models.CharField(blank=True, help_text='A template stored in Mailgun, used in place of our invoice email.', max_length=200)),
                ('sends_receipts', models.BooleanField(default=False, help_text="Email a receipt for each payment. Leave Stripe's own receipts off.", verbose_name='send receipts')),
                ('stripe_account_id', models.CharField(blank=True, max_length=255, verbose_name='Stripe Connect account')),
                ('stripe_hold', models.CharField(blank=True, choices=[('unconnected', 'it has no Stripe account of its own'), ('onboarding', "the seller has not finished Stripe's onboarding"), ('disabled', 'Stripe has not enabled charges on its account'), ('disconnected', 'its Stripe account is disconnected from this platform')], editable=False, max_length=20)),
                ('api_rate_limit', models.PositiveIntegerField(blank=True, help_text="For all of its keys together. Left empty, only each key's own limit applies.", null=True, validators=[django.core.validators.MinValueValidator(1)], verbose_name='API requests a second')),
            ],
            options={
                'ordering': ['name'],
                'constraints': [models.UniqueConstraint(condition=models.Q(('is_default', True)), fields=('is_default',), name='one_default'), models.UniqueConstraint(condition=models.Q(('stripe_account_id', ''), _negated=True), fields=('stripe_account_id',), name='one_merchant_per_account')],
            },
        ),
        migrations.CreateModel(
            name='EmailRecipient',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('role', models.CharField(choices=[('to', 'To'), ('bcc', 'BCC')], max_length=3)),
                ('address', models.CharField(max_length=320)),
                ('status', models.CharField(choices=[('pending', 'Pending'), ('accepted', 'Accepted'), ('deferred', 'Deferred'), ('delivered', 'Delivered'), ('complained', 'Marked as spam'), ('bounced', 'Bounced')], default='pending', max_length=10)),
                ('detail', models.TextField(blank=True)),
                ('status_at', models.DateTimeField(blank=True, null=True)),
                ('email', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='recipients', to='core.email')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='EmailEvent',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('event', models.CharField(max_length=20)),
                ('detail', models.TextField(blank=True)),
                ('at', models.DateTimeField()),
                ('token', models.CharField(blank=True, max_length=200)),
                ('email', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='events', to='core.email')),
                ('recipient', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.emailrecipient')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['at', 'pk'],
            },
        ),
        migrations.AddField(
            model_name='email',
            name='merchant',
            field=models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant'),
        ),
        migrations.CreateModel(
            name='AuditEntry',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('at', models.DateTimeField()),
                ('actor', models.CharField(max_length=200, verbose_name='who')),
                ('action', models.CharField(max_length=100)),
                ('summary', models.TextField(verbose_name='what')),
                ('target_type', models.CharField(max_length=100)),
                ('target_id', models.BigIntegerField()),
                ('target_label', models.CharField(max_length=300, verbose_name='record')),
                ('account_pk', models.BigIntegerField(blank=True, db_index=True, null=True)),
                ('before', models.JSONField(blank=True, default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('after', models.JSONField(blank=True, default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name_plural': 'audit entries',
                'ordering': ['-at', '-pk'],
            },
        ),
        migrations.CreateModel(
            name='AlertNotice',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('channel', models.CharField(choices=[('email', 'Email'), ('slack', 'Slack'), ('pagerduty', 'PagerDuty')], max_length=10)),
                ('action', models.CharField(choices=[('trigger', 'Raised'), ('acknowledge', 'Acknowledged'), ('resolve', 'Resolved')], max_length=12)),
                ('severity', models.CharField(choices=[('info', 'Info'), ('warning', 'Warning'), ('error', 'Error'), ('critical', 'Critical')], max_length=10)),
                ('state', models.CharField(choices=[('waiting', 'Waiting'), ('sent', 'Sent'), ('skipped', 'Skipped')], default='waiting', max_length=10)),
                ('created_at', models.DateTimeField()),
                ('attempted_at', models.DateTimeField(blank=True, null=True)),
                ('sent_at', models.DateTimeField(blank=True, null=True)),
                ('alert', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='notices', to='core.alert')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='AlertChannels',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('emails', models.JSONField(blank=True, default=list)),
                ('encrypted_slack_url', models.TextField(blank=True, editable=False)),
                ('encrypted_pagerduty_key', models.TextField(blank=True, editable=False)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name_plural': 'alert channels',
                'default_permissions': (),
            },
        ),
        migrations.AddField(
            model_name='alert',
            name='merchant',
            field=models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant'),
        ),
        migrations.CreateModel(
            name='Work',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('job', models.CharField(max_length=100)),
                ('arguments', models.CharField(max_length=500)),
                ('subject_type', models.CharField(blank=True, max_length=100)),
                ('subject_id', models.BigIntegerField(blank=True, null=True)),
                ('subject_label', models.CharField(blank=True, max_length=300, verbose_name='about')),
                ('state', models.CharField(choices=[('waiting', 'Waiting'), ('running', 'Running'), ('held', 'Held'), ('stuck', 'Stuck')], default='waiting', max_length=10)),
                ('created_at', models.DateTimeField()),
                ('run_at', models.DateTimeField()),
                ('again_at', models.DateTimeField(blank=True, null=True)),
                ('claim', models.UUIDField(blank=True, null=True)),
                ('attempts', models.PositiveIntegerField(default=0)),
                ('cause', models.TextField(blank=True)),
                ('request_id', models.CharField(blank=True, db_default='', max_length=64)),
                ('hinted_at', models.DateTimeField(blank=True, null=True)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name_plural': 'work',
            },
        ),
        migrations.CreateModel(
            name='Membership',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('role', models.CharField(choices=[('custom', 'Custom'), ('viewer', 'Viewer'), ('operator', 'Operator'), ('finance', 'Finance'), ('administrator', 'Administrator')], max_length=20)),
                ('user', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='memberships', to=settings.AUTH_USER_MODEL)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'default_permissions': (),
                'constraints': [models.UniqueConstraint(fields=('user', 'merchant'), name='one_role_per_merchant')],
            },
        ),
        migrations.AddConstraint(
            model_name='emailrecipient',
            constraint=models.UniqueConstraint(fields=('email', 'address'), name='recipient_is_listed_once'),
        ),
        migrations.AddConstraint(
            model_name='emailevent',
            constraint=models.UniqueConstraint(condition=models.Q(('token', ''), _negated=True), fields=('token',), name='mail_webhook_counts_once'),
        ),
        migrations.AddIndex(
            model_name='email',
            index=models.Index(fields=['about_type', 'about_id'], name='core_email_about_t_6fa552_idx'),
        ),
        migrations.AddIndex(
            model_name='email',
            index=models.Index(fields=['merchant', 'state'], name='core_email_merchan_4ed91f_idx'),
        ),
        migrations.AddConstraint(
            model_name='email',
            constraint=models.UniqueConstraint(fields=('merchant', 'key'), name='email_is_queued_once'),
        ),
        migrations.AddIndex(
            model_name='auditentry',
            index=models.Index(fields=['target_type', 'target_id'], name='core_audite_target__f1cadb_idx'),
        ),
        migrations.AddIndex(
            model_name='auditentry',
            index=models.Index(fields=['merchant', 'at'], name='core_audite_merchan_0a1685_idx'),
        ),
        migrations.AddConstraint(
            model_name='alertnotice',
            constraint=models.UniqueConstraint(fields=('alert', 'channel', 'action', 'severity'), name='notice_is_given_once'),
        ),
        migrations.AddConstraint(
            model_name='alertchannels',
            constraint=models.UniqueConstraint(fields=('merchant',), name='one_set_of_channels_per_merchant'),
        ),
        migrations.AddConstraint(
            model_name='alert',
            constraint=models.UniqueConstraint(condition=models.Q(('resolved_at', None)), fields=('merchant', 'key'), name='one_open_alert_per_key'),
        ),
        migrations.AddIndex(
            model_name='work',
            index=models.Index(condition=models.Q(('state', 'stuck'), _negated=True), fields=['merchant', 'run_at', 'id'], name='work_queue'),
        ),
        migrations.AddConstraint(
            model_name='work',
            constraint=models.UniqueConstraint(fields=('merchant', 'job', 'arguments'), name='work_is_asked_once'),
        ),
    ]
