"""Make a bundled Inter file from an upstream static one: ``python prepare.py SOURCE.ttf TARGET.ttf``.

It needs fontTools. ReportLab applies no OpenType features, so the tabular figures that line up a column of amounts
are made the default ones. Hinting and layout tables, which a PDF never uses, are left out.
"""

import sys

from fontTools import subset
from fontTools.ttLib import TTFont


def prepare(source: str, target: str) -> None:
    font = TTFont(source, recalcTimestamp=False)
    for table in font["cmap"].tables:
        for code in range(ord("0"), ord("9") + 1):
            if code in table.cmap and not table.cmap[code].endswith(".tf"):
                table.cmap[code] += ".tf"
    subsetter = subset.Subsetter(subset.Options(layout_features=[], hinting=False, notdef_outline=True))
    subsetter.populate(unicodes=font.getBestCmap())
    subsetter.subset(font)
    font.save(target)


if __name__ == "__main__":
    prepare(*sys.argv[1:])
