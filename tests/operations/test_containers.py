import tomllib

from tests.reference import ROOT


def test_the_image_is_given_all_that_the_package_is_built_from():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    let_through = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    files = {"LICENSE", "README.md", "pyproject.toml", "requirements.txt"}
    assert let_through == {*wheel["packages"], *wheel["force-include"], *files}
