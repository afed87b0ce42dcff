import io
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from pypdf import PdfReader

from invoices.pdf import BadTemplate, check_template, default_template, engine, render, sample_document
from tests.invoices.pdf.reading import charges, image, pages, printed

SEED = "{% set a = 'x' %}"


def test_the_default_template_and_a_minimal_one_pass_the_check():
    check_template(default_template())
    check_template("{{ number }} {{ total }}")
    assert printed(sample_document(), "{{ number ~ ' <' ~ buyer.name|upper }}") == "NW-2031-0042 <DVOŘÁK MEDIA S.R.O."


@pytest.mark.parametrize(
    "style", ["", "border: 1pt solid red; padding: 9pt", "page-break-inside: avoid", "display: flex", "width: 200pt"]
)
def test_an_overrides_long_table_repeats_its_header(style):
    template = """<table><thead><tr><th>Item</th></tr></thead>
        {% for line in groups[0].lines %}<tr><td>{{ line.description }}</td></tr>{% endfor %}</table>"""
    page = '<style>@page { margin: 2cm; @bottom-right { content: "of " counter(pages) } }</style>'
    sheets = pages(render(charges(150), f'{page}<div style="{style}">{template}</div>').pdf)
    assert len(sheets) > 1
    assert all(sheet.startswith("Item Charge") and sheet.endswith(f"of {len(sheets)}") for sheet in sheets)
    assert " ".join(sheets).count("Charge") == 150


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("ok\n{% if %}", "Line 2 .*Expected an expression"),
        ("ok\n\n{{ totl }}", "Line 3 .*'totl' is undefined"),
        ("{{ total }}", "does not show the number"),
        ("{{ number }} <!-- {{ total }} -->", "does not show the total"),
        ("{{ number }} {{ total }} {{ discounts[0].label }}", "Line 1 .*no element 0"),
        ("{{ number.__class__ }}", "unsafe"),
        ("{{ groups.clear() }}", "unsafe"),
        ("{{ number.ljust(999999999) }}", "own macros"),
        ("{{ range(9) }}", "'range' is undefined"),
        ("{{ number|safe }}", "No filter named 'safe'"),
        ("{% autoescape false %}{% endautoescape %}", "escaping"),
        ("\n{% include 'other.html' %}", "Line 2 .*other files"),
        ("{{ 'x' * 999999999 }}", "cannot be used here"),
        ("{{ 9 ** 999999999 }}", "cannot be used here"),
        ("{{ '%999999999d' % 1 }}", "cannot be used here"),
        pytest.param(SEED + "{% set a = a ~ a %}" * 40, "too much text", id="joined"),
        pytest.param(SEED + "{% set a %}{{ a }}{{ a }}{% endset %}" * 40, "too much text", id="captured"),
        pytest.param(SEED + "{% set a = [a, a] %}" * 40, "fixed text", id="nested"),
        pytest.param("{% for a in number %}" * 12 + "{% endfor %}" * 12, "too long", id="loops"),
        pytest.param("x" * 200_001, "longer than", id="long"),
        ("{% macro m() %}{{ m() }}{% endmacro %}{{ m() }}", "calls itself"),
        pytest.param("<div>" * 300, "nests more than", id="deep"),
        ("<canvas></canvas>", "not supported"),
        ('<img src="data:image/svg+xml;base64,PHN2Zy8+">', "only inline PNG and JPEG"),
    ],
)
def test_a_bad_template_is_refused_with_its_cause(source, message):
    with pytest.raises(BadTemplate, match=message):
        check_template(source)


@pytest.fixture(scope="module")
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(image())

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests = []
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def addresses(server, tmp_path, monkeypatch):
    (tmp_path / "own.png").write_bytes(image())
    monkeypatch.chdir(tmp_path)
    file = tmp_path / "own.png"
    return [f"http://127.0.0.1:{server.server_port}/own.png", str(file), file.as_uri(), "own.png"]


@pytest.mark.parametrize(
    "loader",
    [
        '<img src="ADDRESS">',
        '<link rel="stylesheet" href="ADDRESS">',
        '<style>@import url("ADDRESS");</style>',
        '<style>@font-face { font-family: x; src: url("ADDRESS"); }</style>',
        '<style>@page { background-image: url("ADDRESS"); }</style>',
        "<p style=\"background-image: url('ADDRESS')\">x</p>",
        "<ul style=\"list-style-image: url('ADDRESS')\"><li>x</li></ul>",
        '<pdf:insertpdf src="ADDRESS"/>',
        '<pdf:font name="x" src="ADDRESS"/>',
    ],
)
def test_a_template_reads_no_file_and_fetches_nothing(loader, addresses, server):
    for address in addresses:
        with pytest.raises(BadTemplate, match="only inline PNG and JPEG"):
            render(charges(1), loader.replace("ADDRESS", address))
    assert server.requests == []


def test_a_link_leads_only_to_the_web_or_to_mail(addresses, server):
    others = ["mailto:ap@example.com", "javascript:app.alert(1)", "pdf:own.pdf"]
    template = "".join(f'<p><a href="{address}">Open</a></p>' for address in [*addresses, *others])
    links = PdfReader(io.BytesIO(render(charges(1), template).pdf)).pages[0]["/Annots"]
    assert [link.get_object()["/A"].get("/URI") for link in links] == [addresses[0], others[0]]
    assert server.requests == []


def test_the_policy_holds_even_without_our_check_of_addresses(addresses, server, monkeypatch):
    monkeypatch.setattr(engine._Context, "_check_address", lambda *_: None)
    for address in addresses:
        assert b"/Subtype /Image" not in render(charges(1), f'x <img src="{address}">').pdf
    assert server.requests == []
    assert b"/Subtype /Image" in render(charges(1, logo=image()), '<img src="{{ logo.src }}">').pdf
