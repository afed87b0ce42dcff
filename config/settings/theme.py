"""The back office's look."""

from config.settings.base import STATIC_URL

_SHADES = (50, 100, 200, 300, 400, 500, 600, 700, 800, 900, 950)
_BLUE = "#eff4ff #dbe6fe #bfd3fe #93b4fd #6b96fa #4f80f7 #2456e0 #1d45c0 #1e3b9b #1e357a #17234b".split()

UNFOLD = {
    "SITE_TITLE": "Meterbook",
    "SITE_HEADER": "Meterbook",
    "SITE_SYMBOL": "speed",
    "SITE_URL": None,
    "SITE_FAVICONS": [{"rel": "icon", "type": "image/svg+xml", "href": f"{STATIC_URL}meterbook/icon.svg"}],
    "STYLES": [f"{STATIC_URL}meterbook/{name}.css" for name in ("back-office", "access", "reports")],
    "SCRIPTS": [f"{STATIC_URL}meterbook/back-office.js", f"{STATIC_URL}meterbook/charts.js"],
    "COLORS": {"primary": {str(shade): colour for shade, colour in zip(_SHADES, _BLUE, strict=True)}},
    "ACCOUNT": {
        "navigation": [
            {"title": "Change password", "link": "/admin/password_change/"},
            {"title": "Two-step sign-in", "link": "/admin/two-step/"},
        ]
    },
    "SHOW_VIEW_ON_SITE": False,
    "GLOBAL_CALLBACK": "core.admin.home.page_context",
    "DASHBOARD_CALLBACK": "core.admin.home.home_context",
    "SIDEBAR": {"navigation": "core.admin.home.sidebar"},
}
