"""Run folders for the tests of reading, reports and exports."""

from unittest import mock

from support.scenarios import embedded, paper_grid

AWKWARD_NAMES = ['=1+1,"x";@y', "<script>$\\frac{$ ü 电", "_a.b c", "_a_b c"]


def record(folder, scenario, overrides=None):
    """A run's folder without its report, which takes longer than the run."""
    with mock.patch("droopnet._results.report.write_report"):
        return embedded(scenario, overrides, out=folder)


def awkward_grid(**top):
    """Unlike converters, so that no two columns can be mixed up, with names that formats and pages dislike."""
    scenario = paper_grid(
        len(AWKWARD_NAMES), name="-<b>a, $b$</b>", description="<img src=x>{{ 7*7 }}", **top
    )
    for number, (converter, name) in enumerate(zip(scenario["converters"], AWKWARD_NAMES, strict=True)):
        converter |= {"name": name, "clock": {"skew_ppm": 7 * number}}
        converter["control"]["p_set"] = 1000 + 300 * number
    return scenario | {"sync": {"type": "none"}}
