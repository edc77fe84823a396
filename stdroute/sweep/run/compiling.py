"""Noticing that Numba loads or compiles a kernel, through its documented events."""

from collections.abc import Callable

from numba.core import event


class OnStart(event.Listener):
    def __init__(self, then: Callable[[], object]) -> None:
        self._then = then

    def on_start(self, _: event.Event) -> None:
        self._then()

    def on_end(self, _: event.Event) -> None:
        pass


class KernelWatch:
    """`loads` grows whenever this process needs a kernel for the first time. `announce` hears of the first compiled."""

    def __init__(self) -> None:
        self.loads = 0
        self.announce: Callable[[], object] | None = None
        event.register("numba:compiler_lock", OnStart(self._count))
        event.register("numba:compile", OnStart(self._compiling))

    def _count(self) -> None:
        self.loads += 1

    def _compiling(self) -> None:
        announce, self.announce = self.announce, None
        if announce:
            announce()


KERNELS = KernelWatch()
