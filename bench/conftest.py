import pytest

from bench.harness import FIGURES


def pytest_addoption(parser):
    parser.addoption("--huge", action="store_true", help="also run the million-cell case")


def pytest_configure(config):
    config.addinivalue_line("markers", "huge: takes many minutes and gigabytes; needs --huge")


def pytest_runtest_setup(item):
    if item.get_closest_marker("huge") and not item.config.getoption("--huge"):
        pytest.skip("needs --huge")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for case, name, value in FIGURES:
        terminalreporter.line(f"{case:<48} {name:<36} {value}")
