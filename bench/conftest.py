import pytest

from bench import report
from bench.harness import FIGURES, watched


def pytest_addoption(parser):
    parser.addoption("--huge", action="store_true", help="also run the million-cell case")
    parser.addoption("--write", action="store_true", help="update docs/performance.md")


def pytest_configure(config):
    config.addinivalue_line("markers", "huge: takes many minutes and gigabytes; needs --huge")


def pytest_runtest_setup(item):
    if item.get_closest_marker("huge") and not item.config.getoption("--huge"):
        pytest.skip("needs --huge")


@pytest.fixture(autouse=True)
def _with_memory(benchmark, monkeypatch):
    """Note how far each benchmark raises the resident memory."""
    pedantic = benchmark.pedantic

    def measured(*arguments, **options):
        run = watched(lambda: pedantic(*arguments, **options))
        benchmark.extra_info["memory"] = run.added
        return run.result

    monkeypatch.setattr(benchmark, "pedantic", measured)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A figure whose accuracy check failed is no figure."""
    known = set(FIGURES)
    try:
        return (yield)
    except BaseException:
        for case in set(FIGURES) - known:
            print(report.row(case, FIGURES.pop(case)))
        raise


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section("figures")
    for case, figures in FIGURES.items():
        terminalreporter.line(report.row(case, figures))
    if config.getoption("--write"):
        report.write(FIGURES)
