import django.core.validators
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
            name='BounceTask',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('address', models.CharField(max_length=320)),
                ('cause', models.TextField(blank=True)),
                ('opened_at', models.DateTimeField()),
                ('closed_at', models.DateTimeField(blank=True, null=True)),
                ('closed_by', models.CharField(blank=True, max_length=200)),
                ('resolution', models.CharField(blank=True, max_length=300)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='bounce_tasks', to='billing.account')),
                ('email', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.email')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['-opened_at', '-pk'],
                'constraints': [models.UniqueConstraint(condition=models.Q(('closed_at', None)), fields=('account', 'address'), name='one_open_task_per_address')],
            },
        ),
        migrations.CreateModel(
            name='Case',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('state', models.CharField(choices=[('not_due', 'Not yet overdue'), ('overdue', 'Overdue'), ('failed', 'Payment failed'), ('escalated', 'Escalated'), ('paused', 'Paused'), ('promised', 'Promised'), ('in_flight', 'Payment in flight'), ('disputed', 'Disputed'), ('paid', 'Paid'), ('void', 'Voided'), ('uncollectible', 'Written off')], default='not_due', max_length=20)),
                ('next_step', models.CharField(blank=True, max_length=200)),
                ('next_at', models.DateTimeField(blank=True, null=True)),
                ('opened_at', models.DateTimeField(blank=True, null=True)),
                ('failed_at', models.DateTimeField(blank=True, null=True)),
                ('escalated_at', models.DateTimeField(blank=True, null=True)),
                ('closed_at', models.DateTimeField(blank=True, null=True)),
                ('paused_at', models.DateTimeField(blank=True, null=True)),
                ('promised_date', models.DateField(blank=True, null=True)),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='cases', to='billing.account')),
                ('invoice', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='case', to='invoices.invoice')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'indexes': [models.Index(fields=['merchant', 'closed_at'], name='dunning_cas_merchan_534cbf_idx')],
            },
        ),
        migrations.CreateModel(
            name='Notice',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('step', models.CharField(max_length=40)),
                ('days', models.SmallIntegerField()),
                ('amount_minor', models.BigIntegerField()),
                ('written_on', models.DateField()),
                ('fingerprint', models.CharField(max_length=64)),
                ('drafts', models.PositiveIntegerField(default=1)),
                ('is_withdrawn', models.BooleanField(default=False)),
                ('email', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.email')),
                ('invoice', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='notices', to='invoices.invoice')),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['written_on', 'pk'],
                'constraints': [models.UniqueConstraint(fields=('invoice', 'step'), name='one_notice_per_step')],
            },
        ),
        migrations.CreateModel(
            name='Policy',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('writer', models.CharField(choices=[('stripe', 'Stripe writes'), ('branded', 'We write')], default='stripe', help_text='About unpaid invoices. An account can have a choice of its own.', max_length=10, verbose_name='who writes')),
                ('send_hour', models.PositiveSmallIntegerField(default=9, help_text='From 6 to 17, in your time zone. A reminder that cannot go by 20:00 waits for the next day.', validators=[django.core.validators.MinValueValidator(6), django.core.validators.MaxValueValidator(17)], verbose_name='hour to send')),
                ('offers_ach', models.BooleanField(default=True, help_text="ACH Direct Debit must be on in Stripe's payment methods.", verbose_name='offer ACH when an automatic payment in US dollars fails')),
                ('stripe_reminders', models.CharField(choices=[('unknown', 'Not recorded'), ('on', 'On'), ('off', 'Off')], default='unknown', max_length=10, verbose_name='reminders for unpaid invoices')),
                ('stripe_failure_emails', models.CharField(choices=[('unknown', 'Not recorded'), ('on', 'On'), ('off', 'Off')], default='unknown', max_length=10, verbose_name='emails when a payment fails')),
                ('sequences', models.JSONField(blank=True, default=dict)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'verbose_name': 'reminder policy',
                'verbose_name_plural': 'reminder policies',
                'constraints': [models.UniqueConstraint(fields=('merchant',), name='one_reminder_policy_per_merchant')],
            },
        ),
    ]
