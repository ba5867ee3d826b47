import threading

import pytest
from qtpy.QtCore import QCoreApplication, QEvent, QObject

from napari_maxtree.widgets.base.background import Worker

WAIT = 120_000
pytestmark = pytest.mark.pyqt6


@pytest.fixture
def owner(qapp):
    return QObject()


@pytest.mark.parametrize(("interrupt", "delivered"), [(True, [9]), (False, [0, 9])])
def test_only_the_latest_request_waits(owner, qtbot, interrupt, delivered):
    worker, gate, ran, results = Worker(owner), threading.Event(), [], []
    for number in range(10):

        def work(progress, cancel, number=number):
            gate.wait()
            ran.append((number, threading.current_thread() is threading.main_thread()))
            return number

        worker.submit(work, results.append, interrupt=interrupt)
    gate.set()
    qtbot.waitUntil(lambda: not worker.busy, timeout=WAIT)
    assert ran == [(0, False), (9, False)]
    assert results == delivered


def test_an_error_becomes_a_message(owner, qtbot):
    worker = Worker(owner)
    with qtbot.waitSignal(worker.failed, timeout=WAIT) as failure:
        worker.submit(lambda progress, cancel: int("x"), print)
    assert "invalid literal" in failure.args[0]
    assert not worker.busy


def test_destroying_the_parent_cancels_and_calls_nothing_back(owner, qtbot):
    stopped, results = [], []
    Worker(owner).submit(lambda progress, cancel: stopped.append(cancel.wait(120)), results.append)
    owner.deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    qtbot.waitUntil(lambda: stopped == [True], timeout=WAIT)
    qtbot.wait(50)
    assert results == []


def test_the_viewer_keeps_its_settings_apart(viewer):
    from napari.settings import get_settings

    assert "napari-settings-" in str(get_settings().config_path)


def test_enqueued_requests_are_all_delivered_in_order_even_past_a_failure(owner, qtbot):
    worker, results = Worker(owner), []
    for text in "1", "x", "3", "4":
        worker.enqueue(lambda progress, cancel, text=text: int(text), results.append)
    qtbot.waitUntil(lambda: not worker.busy, timeout=WAIT)
    assert results == [1, 3, 4]
