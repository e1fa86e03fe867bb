import pytest

from tests.support.online import running


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """It remembers the noise of a study, so a test that depends on that needs a study or a server of its own."""
    with running("serve", tmp_path_factory.mktemp("server")) as started:
        yield started


@pytest.fixture(scope="module")
def browser():
    from tests.support.browser import chromium

    with chromium() as started:
        yield started


@pytest.fixture
def opened(browser):
    """Opens a result's report. No page may log an error, or ask for anything but itself."""
    from tests.support.browser import LAPTOP, Viewer

    viewers = []

    def check():
        if viewers:
            assert viewers[-1].complaints() == [] and set(viewers[-1].requests()) == {viewers[-1].address}

    def open_report(result, screen=LAPTOP):
        check()
        viewers.append(Viewer(browser, result.with_suffix(".html"), screen))
        return viewers[-1]

    yield open_report
    check()


@pytest.fixture(scope="session")
def exam(tmp_path_factory):
    from tests.support.exam import write_exam

    return write_exam(tmp_path_factory.mktemp("exam") / "exam.h5")
