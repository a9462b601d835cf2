"""Exceptions, signals, threads and processes."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import pursuit
from problems import assert_certified, gaussian, normal, sparse_vector, subset


class Mishap(Exception):
    pass


def watched(A: np.ndarray, hook: Callable[[], object]) -> LinearOperator:
    return LinearOperator(A.shape, lambda x: (hook(), A @ x)[1], lambda y: (hook(), A.T @ y)[1], dtype=float)


def failing(A: np.ndarray, exception: BaseException, after: int) -> tuple[LinearOperator, list[None]]:
    calls: list[None] = []

    def hook() -> None:
        calls.append(None)
        if len(calls) > after:
            raise exception

    return watched(A, hook), calls


@pytest.mark.parametrize("after", [0, 1, 20, 50])
@pytest.mark.parametrize("exception", [Mishap("mine"), KeyboardInterrupt()])
def test_an_exception_in_an_operator_comes_back_as_itself(exception: BaseException, after: int) -> None:
    A, _, y = gaussian()
    operator, calls = failing(A, exception, after)
    with pytest.raises(type(exception)) as caught:
        pursuit.solve(operator, y)
    assert caught.value is exception
    assert "hook" in [entry.name for entry in caught.traceback]
    assert len(calls) == after + 1


@pytest.mark.parametrize(("role", "size"), [("analysis", 100), ("preconditioner", 40)])
def test_an_exception_in_another_role(role: str, size: int) -> None:
    A, _, y = gaussian()
    with pytest.raises(Mishap):
        pursuit.solve(A, y, **{role: failing(np.eye(size), Mishap(), 20)[0]})


def test_an_exception_in_the_callback() -> None:
    A, _, y = gaussian()
    with pytest.raises(ZeroDivisionError):
        pursuit.solve(A, y, callback=lambda _: 1 / 0)


@pytest.mark.parametrize("after", range(30, 60, 3))
def test_an_exception_does_not_spoil_the_checkpoint(tmp_path: Path, after: int) -> None:
    A, _, y = gaussian()
    options: dict[str, Any] = {"checkpoint": tmp_path / "state", "checkpoint_interval": 0}
    with pytest.raises(Mishap):
        pursuit.solve(failing(A, Mishap(), after)[0], y, **options)
    assert_certified(A, y, pursuit.solve(watched(A, lambda: None), y, **options))


def test_python_code_runs_on_the_calling_thread() -> None:
    A, _, y = gaussian()
    seen = set()
    pursuit.solve(watched(A, lambda: seen.add(threading.get_ident())), y)
    assert seen == {threading.get_ident()}


def test_ctrl_c_stops_native_work_and_saves_the_checkpoint(tmp_path: Path) -> None:
    """The thread that sends the signal also shows that the GIL is free: it acts only once the solve is under way."""
    A, path, ended = pursuit.SubsampledDct(2**16, subset(2**16, 2**14)), tmp_path / "state", threading.Event()
    y = normal(2**14)

    def interrupt() -> None:
        while not ended.wait(0.01):
            if path.exists():
                signal.raise_signal(signal.SIGINT)
                return

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    sender = threading.Thread(target=interrupt)
    sender.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            pursuit.solve(A, y, tol=1e-12, max_iterations=2000, checkpoint=path, checkpoint_interval=0)
    finally:
        ended.set()
        sender.join()
        signal.signal(signal.SIGINT, previous)
    resumed = pursuit.solve(A, y, tol=1e-12, checkpoint=path, time_limit=0, warn=False)
    assert resumed.status == "time_limit"
    assert resumed.iterations < 1000


def fourier_solve(threads: int | None = None) -> bytes:
    A = pursuit.SubsampledFft(2**15, subset(2**15, 2**13))
    return pursuit.solve(A, A @ sparse_vector(2**15, 300, complex), threads=threads).x.tobytes()


def test_concurrent_solves_give_the_same_bits_on_any_threads() -> None:
    with ThreadPoolExecutor(3) as executor:
        assert len(set(executor.map(fourier_solve, [1, 2, 7]))) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_can_solve() -> None:
    here = fourier_solve()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fourier_solve).get(timeout=300) == here
