import os
import shutil
from contextlib import ExitStack
from functools import cache

import pytest
from hypothesis import HealthCheck, settings
from running import SMALL, stdroute

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# With a core to each test process, a local cluster starts one worker unless a test asks for more.
if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(os.environ["PYTEST_XDIST_WORKER"][2:]) % len(cores)]})


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A finished study, and what its run printed. Tests that change it take a copy."""
    folder = tmp_path_factory.mktemp("small")
    (folder / "config.yaml").write_text(SMALL)
    return folder, stdroute("run", cwd=folder).stdout


@pytest.fixture
def small_copy(small_run, tmp_path):
    return shutil.copytree(small_run[0], tmp_path / "copy")


@pytest.fixture(scope="session")
def new_page():
    """Opens a page in Chromium. Without one it skips the rest of a test, so check the numbers first."""
    from playwright.sync_api import sync_playwright

    with ExitStack() as stack:

        @cache
        def browser():
            chromium = shutil.which("chromium") or shutil.which("chromium-browser")
            if not chromium:
                (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
            return stack.enter_context(sync_playwright()).chromium.launch(executable_path=chromium)

        yield lambda: browser().new_page()
