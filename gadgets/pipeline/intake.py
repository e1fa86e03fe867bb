"""Reads acquisitions into a frame buffer on a thread of its own, so that reading goes on while slices are sampled."""

from __future__ import annotations

import threading
from collections.abc import Iterable

import ismrmrd

from gadgets.frames.buffer import FrameBuffer
from gadgets.frames.sorter import LineSorter


class Intake:
    """The reader pauses once `read_ahead` bytes wait in the buffer, and then goes on only when `ask_for_more` says so.

    `lock` guards the buffer and the sorter. `news` is set when the reader pauses, ends or may have finished a frame.
    """

    def __init__(self, buffer: FrameBuffer, sorter: LineSorter, read_ahead: int) -> None:
        self.lock = threading.Condition()
        self.news = threading.Event()
        self.error: BaseException | None = None  #: raised while reading or sorting lines
        self._buffer, self._sorter = buffer, sorter
        self._read_ahead = self._allowance = read_ahead
        self._stopped = False

    def start(self, acquisitions: Iterable[ismrmrd.Acquisition]) -> None:
        threading.Thread(target=self._read, args=(acquisitions,), name="intake", daemon=True).start()

    def ask_for_more(self) -> None:
        """Raise the allowance a little, because no frame in the buffer is ready."""
        with self.lock:
            self._allowance = max(self._read_ahead, self._buffer.held_bytes + self._read_ahead // 8)
            self.lock.notify()

    def made_room(self) -> None:
        """Go back to the usual allowance, because a frame was released."""
        with self.lock:
            self._allowance = self._read_ahead
            self.lock.notify()

    def stop(self) -> None:
        """End the thread at its next line. It cannot be interrupted while the source blocks."""
        with self.lock:
            self._stopped = True
            self.lock.notify()

    def _read(self, acquisitions: Iterable[ismrmrd.Acquisition]) -> None:
        try:
            for acquisition in acquisitions:
                with self.lock:
                    self._take(acquisition)
                    if self._stopped:
                        return
            with self.lock:
                for line in self._sorter.finish():
                    self._buffer.add(line)
                self._buffer.close()
        except BaseException as error:
            self.error = error
        finally:
            self.news.set()

    def _take(self, acquisition: ismrmrd.Acquisition) -> None:
        line = self._sorter.sort(acquisition)
        if line is not None:
            self._buffer.add(line)
            if line.has_last_flag:
                self.news.set()
        while self._buffer.held_bytes > self._allowance and not self._stopped:
            self.news.set()
            self.lock.wait()
