from django.apps import apps
from django.db import connection, transaction
from django.db.models import Count, F, Q

from core.models import Merchant, Work


def querysets(model):
    rows = model._base_manager.all()
    parents = [field.name for field in model._meta.fields if field.many_to_one]
    for number in (1, 2):  # the second of each is compiled from what the first left behind
        some = rows.filter(pk__isnull=number == 1)
        yield from (rows, some, some.order_by("-pk"), some.order_by(), some.reverse(), some[:number], some.only("pk"))
        yield from (some.values("pk"), some.annotate(n=Count("pk")), some.order_by(F("pk").desc()), some.distinct())
        yield from (some.select_related(), some.select_related(*parents), some.select_for_update())
        yield from (rows.filter(pk__in=some), *(some.defer(field.name) for field in model._meta.fields[1:3]))
        for name in parents:
            joined = some.filter(**{f"{name}__pk__isnull": number == 1})
            yield from (some.select_related(name), some.order_by(name), joined, joined.select_related(name))
            if name == "merchant":
                named, either = Q(merchant__name=str(number)), Q(merchant__name=str(number)) | Q(pk=number)
                yield from (rows.filter(named), rows.filter(either).select_related(name), rows.exclude(named))


@transaction.atomic
def compare(model):
    stock = type(connection.ops).compiler(connection.ops, "SQLCompiler")
    remembered = 0
    for queryset in querysets(model):
        expected = stock(queryset.query.clone(), connection, "default").as_sql()
        query = queryset.query.clone()
        compiler = query.get_compiler("default")
        assert compiler.as_sql() == expected
        assert query.get_compiler("default").as_sql() == expected  # a query can be run again
        remembered += compiler.shape is not None
    return remembered


def test_the_sql_is_the_stock_compilers(db):
    names = "auth.User core.Work billing.Account billing.Price invoices.Invoice invoices.Payment djstripe.Invoice"
    assert min(compare(apps.get_model(name)) for name in names.split()) >= 12


def test_rows_are_read_afresh_and_converted(merchant, set_time):
    now = set_time("2026-01-17 09:00")
    row = Work.objects.create(merchant=merchant, job="a", arguments="{}", subject_id=1, created_at=now, run_at=now)
    for name in ("First", "Second"):
        Merchant.objects.update(name=name)
        found = Work.objects.select_related("merchant").get(pk=row.pk)
        assert (found.merchant.name, found.run_at, found.merchant.is_default) == (name, now, True)
