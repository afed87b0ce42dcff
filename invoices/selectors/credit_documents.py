"""What a credit note's PDF and email say. Its parties are its invoice's."""

from itertools import groupby

from invoices import pdf
from invoices.models import CreditNote, CreditNoteLine
from invoices.selectors import documents


def document_of(note: CreditNote) -> pdf.Document:
    invoice, lines = note.invoice, list(note.lines.select_related("invoice_line__invoice"))
    assert note.issued_at
    subtotal = sum(line.amount_minor for line in lines)
    added_tax = note.tax_minor if invoice.adds_tax else 0
    discount = note.total_minor - added_tax - subtotal
    tax_label = invoice.taxes[0]["label"] if len(invoice.taxes) == 1 else "Tax"
    included = f"The total includes {documents.display(invoice, note.tax_minor)} of {tax_label}."
    groups = []
    for heading, members in groupby(lines, key=lambda line: line.invoice_line.heading if line.invoice_line else ""):
        groups.append(pdf.Group(heading or "Credited", tuple(map(_line, members))))
    return pdf.Document(
        title="Credit note",
        number=note.number,
        currency=note.currency,
        locale=invoice.seller["locale"],
        issued_on=documents.local_day(invoice, note.issued_at),
        seller=documents.party(invoice.seller),
        buyer=documents.party(invoice.buyer),
        account_id=note.account.code,
        brand_colour=note.merchant.brand_colour,
        logo=bytes(note.merchant.logo) or None,
        groups=tuple(groups),
        subtotal_minor=subtotal,
        discounts=(pdf.Adjustment("Discount", discount),) if discount else (),
        taxes=(pdf.Adjustment(tax_label, added_tax),) if added_tax else (),
        total_minor=note.total_minor,
        amount_due_minor=note.total_minor,
        due_label="Total credit",
        facts=(("Credits invoice", invoice.number),),
        payment_note=outcome(note),
        memo="\n".join(filter(None, [note.reason, included if note.tax_minor and not added_tax else ""])),
        footer=invoice.seller["footer"],
    )


def _line(line: CreditNoteLine) -> pdf.Line:
    source = line.invoice_line
    if source is None:
        return pdf.Line(line.description, line.amount_minor)
    billed = documents.display(source.invoice, source.amount_minor)
    part = f"Part of the {billed} billed" if line.amount_minor < source.amount_minor else ""
    return pdf.Line(
        source.description, line.amount_minor, note=part, starts_on=source.starts_on, ends_on=source.ends_on
    )


def outcome(note: CreditNote) -> str:
    parts = (
        (note.owed_minor, f"comes off what you owe on invoice {note.invoice.number}"),
        (note.balance_minor, "will come off your next invoice"),
        (note.refunded_minor, "is refunded to the payment method that you used"),
        (note.outside_minor, "is returned to you directly"),
    )
    return " ".join(f"{documents.display(note.invoice, minor)} {fate}." for minor, fate in parts if minor)
