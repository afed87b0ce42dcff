from tests.reports.subscribers import Subscriber

DRAWN = "[...document.querySelectorAll('canvas')].map(c => Chart.getChart(c)?.data.datasets[0].data.slice(-2))"


def test_charts_are_drawn_and_fit_a_phone(page, live_server, operator, plan):
    Subscriber(plan, "Alder", "2026-02")
    Subscriber(plan, "Birch", "2026-03")
    cookies = [{"name": name, "value": c.value, "url": live_server.url} for name, c in operator.client.cookies.items()]
    page.context.add_cookies(cookies)
    page.set_viewport_size({"width": 390, "height": 800})
    for address in ("/admin/", "/admin/reports/report/mrr/"):
        page.goto(address)
        assert page.evaluate(DRAWN) == [[100, 200]]
        assert page.get_by_role("img", name="$200.00 for Mar 2026").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 390
