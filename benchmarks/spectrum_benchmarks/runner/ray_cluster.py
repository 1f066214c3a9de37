"""Runs tasks on a Ray cluster, or on a local Ray that stays on this machine."""

import importlib.util
import os
import site
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from spectrum_benchmarks.runner.progress import Progress
from spectrum_benchmarks.runner.tasks import Outcome, attempt, in_chunks, joined
from spectrum_env.toolkit import cores, share_cores

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # With clusters off, Ray binds 127.0.0.1 and does not look for an outward address.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


def check_address(address: Any) -> None:
    """Refuse early what Ray would wait minutes for."""
    if importlib.util.find_spec("ray") is None:
        raise ModuleNotFoundError('Ray is not installed: in a clone, run pip install ".[ray]"')
    if address in ("local", "auto"):
        return
    host, _, port = str(address).removeprefix("ray://").rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535:
        raise ValueError(f"ray must be 'local', 'auto' or a cluster's HOST:PORT, got {address!r}")
    try:
        socket.create_connection((host, int(port)), timeout=5).close()
    except OSError as error:
        raise ValueError(f"no Ray cluster answers at {address}: {error}") from None


@contextmanager
def ray_session(address: str = "local", cpus: int | None = None) -> Iterator[Any]:
    """Connect to Ray for the length of a `with` block.

    A Ray that already runs here is used as it is.

    Parameters
    ----------
    address : str, default "local"
        "local" starts a Ray on 127.0.0.1, with no dashboard and no usage reports. Enter it before
        anything imports Ray, which reads its settings on import. "auto" or "HOST:PORT" joins a
        cluster.
    cpus : int, optional
        The processes of a local Ray. By default there is one for each core.

    Yields
    ------
    module
        `ray`, connected.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield sys.modules["ray"]
        return
    with tempfile.TemporaryDirectory() as home:
        settings, options = {"RAY_USAGE_STATS_ENABLED": "0"}, {}
        if address == "local":
            # Even with usage statistics off, Ray asks cloud metadata servers where it runs,
            # unless it finds this file in the home folder.
            Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
            settings = _QUIET | {"PYTHONUSERBASE": site.getuserbase()}
            settings |= dict.fromkeys(("HOME", "USERPROFILE"), home)  # The second is Windows's.
            settings["PYTHONPATH"] = os.pathsep.join(path or os.getcwd() for path in sys.path)
            options = {
                "num_cpus": cpus,
                "include_dashboard": False,
                "_node_ip_address": "127.0.0.1",
            }
        with mock.patch.dict(os.environ, settings):
            import ray

            if address == "local":
                # In case Ray was imported before.
                ray._private.ray_constants.ENABLE_RAY_CLUSTER = False  # noqa: SLF001
            ray.init(address, logging_level="ERROR", log_to_driver=False, **options)
        try:
            yield ray
        finally:
            ray.shutdown()


class RayPool:
    """What `ProcessPool` does, on the connected `ray`. A task reports only its end."""

    def __init__(self, ray: Any) -> None:
        self._ray, self._remote = ray, ray.remote(num_cpus=1, max_retries=0)(_on_one_core)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """`function` of each item."""
        return joined(self.run(in_chunks(function, items, len(items))))

    def run(
        self, tasks: Mapping[str, bytes], progress: Progress | None = None
    ) -> Iterator[Outcome]:
        """Yield each pickled task's outcome as it ends."""
        pending = {self._remote.remote(name, task): name for name, task in tasks.items()}
        while pending:
            (ready,), _ = self._ray.wait(list(pending))
            name = pending.pop(ready)
            try:
                yield self._ray.get(ready)
            except self._ray.exceptions.RayError as error:
                yield Outcome(name, None, f"{type(error).__name__}: {error}")


def _on_one_core(name: str, task: bytes) -> Outcome:
    share_cores(cores())
    return attempt(name, task)
