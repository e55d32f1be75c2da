"""h5py's own tests have the same outcomes with the connector as without."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest

from processes import TIMEOUT_SECONDS, statistics_lines

ROUTES = ["auto", "direct"]


def run_suite(folder, variables):
    """Returns the outcome of each test."""
    report = folder / "report.xml"
    command = [sys.executable, "-m", "pytest", "--pyargs", "h5py", "-q", "-p", "no:cacheprovider", "--tb=short"]
    command += ["-k", "not ros3", "-m", "not network", f"--junitxml={report}", f"--basetemp={folder / 'tmp'}"]
    finished = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=TIMEOUT_SECONDS,
        check=False,
    )
    # 1 means that some tests failed, as one does natively for root. Anything else is a crash.
    assert finished.returncode in (0, 1), finished.stdout[-3000:] + finished.stderr[-3000:]
    return {
        f"{case.get('classname')}.{case.get('name')}": [child.tag for child in case] or ["passed"]
        for case in ElementTree.parse(report).iter("testcase")
    }


@pytest.fixture(scope="module")
def runs(plugin_folder, tmp_path_factory):
    """For each route, the outcomes to come and the statistics file. The runs go side by side."""
    runs = {}
    with ThreadPoolExecutor() as pool:
        for route in [None, *ROUTES]:
            folder = tmp_path_factory.mktemp(route or "native")
            statistics = folder / "statistics.jsonl"
            connector = {"HDF5_VOL_CONNECTOR": "bypass", "BYPASS_VOL_ROUTE": route, "BYPASS_VOL_STATS": str(statistics)}
            variables = {"HDF5_PLUGIN_PATH": str(plugin_folder if route else folder), **(connector if route else {})}
            runs[route] = pool.submit(run_suite, folder, variables), statistics
    return runs


@pytest.mark.parametrize("route", ROUTES)
def test_outcomes_are_those_without_the_connector(runs, route):
    expected, (run, statistics) = runs[None][0].result(), runs[route]
    assert sum(outcome == ["passed"] for outcome in expected.values()) > 800
    actual = run.result()
    assert actual.keys() == expected.keys()
    assert {name: outcome for name, outcome in actual.items() if outcome != expected[name]} == {}

    counter = "direct_reads" if route == "direct" else "native_reads"
    assert sum(line[counter] for line in statistics_lines(statistics)) > 100
