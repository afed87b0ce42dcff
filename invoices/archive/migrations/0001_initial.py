import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('core', '0001_initial'),
    ]

    operations = [
        migrations.CreateModel(
            name='Verification',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('started_at', models.DateTimeField()),
                ('covers_until', models.DateTimeField()),
                ('finished_at', models.DateTimeField(blank=True, null=True)),
                ('last_file_id', models.BigIntegerField(default=0)),
                ('files', models.BigIntegerField(default=0)),
                ('faults', models.BigIntegerField(default=0)),
                ('problems', models.JSONField(blank=True, default=list)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'ordering': ['-pk'],
            },
        ),
        migrations.CreateModel(
            name='Archive',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('root', models.CharField(max_length=200)),
                ('events_since', models.DateTimeField(blank=True, null=True)),
                ('events_until', models.DateTimeField(blank=True, null=True)),
                ('event_gaps', models.JSONField(blank=True, default=list)),
                ('manifest', models.CharField(blank=True, max_length=400)),
                ('exported_at', models.DateTimeField(blank=True, null=True)),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'constraints': [models.UniqueConstraint(fields=('merchant',), name='one_archive_per_merchant')],
            },
        ),
        migrations.CreateModel(
            name='ArchiveFile',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('folder', models.CharField(max_length=20)),
                ('kind', models.CharField(max_length=100)),
                ('name', models.CharField(max_length=400)),
                ('sha256', models.CharField(max_length=64)),
                ('size', models.BigIntegerField()),
                ('rows', models.IntegerField(default=0)),
                ('stamp', models.CharField(blank=True, max_length=100)),
                ('is_current', models.BooleanField(default=True)),
                ('written_at', models.DateTimeField()),
                ('merchant', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='core.merchant')),
            ],
            options={
                'indexes': [models.Index(fields=['merchant', 'kind', 'stamp'], name='archive_arc_merchan_08a50c_idx'), models.Index(fields=['merchant', 'folder'], name='archive_arc_merchan_cc88b3_idx')],
                'constraints': [models.UniqueConstraint(fields=('merchant', 'name'), name='archive_file_is_unique')],
            },
        ),
    ]
