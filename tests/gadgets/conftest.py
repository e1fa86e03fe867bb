import pytest

from tests.support.online import running


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running("serve", tmp_path_factory.mktemp("server")) as started:
        yield started
