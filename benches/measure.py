"""Timing commands and printing rows."""
import os
import re
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
FERRY = Path(os.environ.get("CARGO_TARGET_DIR", PROJECT / "target")) / "release/git-ferry"
Word = str | Path


def run(*command: Word) -> bytes:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def expect(holds: bool, what: str) -> None:
    if not holds:
        sys.exit(f"the results disagree: {what}")


def refs(repository: Path) -> bytes:
    return run("git", "-C", repository, "for-each-ref")


def pack_bytes(repository: Path) -> int:
    return sum(pack.stat().st_size for pack in repository.glob("objects/pack/*.pack"))


def heap_kib(pid: int) -> int:
    """Anonymous memory only: mapped packs are the page cache's, and cost nothing to drop."""
    found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) if found else 0


@dataclass
class Cost:
    seconds: float
    heap_mib: int


@dataclass
class Bench:
    scratch: Path
    runs: int
    origin: Path

    def vacant(self, name: str) -> Path:
        shutil.rmtree(self.scratch / name, ignore_errors=True)
        return self.scratch / name

    def new_repository(self, name: str) -> Path:
        run("git", "init", "-q", "--bare", "-b", "master", self.vacant(name))
        return self.scratch / name

    def cost(self, *command: Word, stdin: Word = os.devnull, before: Callable[[], object] = lambda: None) -> Cost:
        """The first run warms the caches and is watched for memory; the others are timed undisturbed."""
        times, heap = [], 0
        for number in range(self.runs + 1):
            before()
            with open(stdin, "rb") as source, open(self.scratch / "stderr", "wb") as errors:
                start = time.perf_counter()
                child = subprocess.Popen(command, stdin=source, stdout=subprocess.DEVNULL, stderr=errors)
                while number == 0 and child.poll() is None:
                    heap = max(heap, heap_kib(child.pid))
                    time.sleep(0.002)
                if child.wait():
                    sys.exit(f"{command} failed:\n{(self.scratch / 'stderr').read_text(errors='replace')}")
                times.append(time.perf_counter() - start)
        return Cost(statistics.median(times[1:]), heap // 1024)


def cost_of_convert(bench: Bench, source: Word, name: str, *options: str) -> Cost:
    return bench.cost(FERRY, "convert", source, bench.scratch / name, *options, before=lambda: bench.vacant(name))


def time_row(name: str, peer: Cost, ours: Cost) -> None:
    ratio = f"{peer.seconds / ours.seconds:.1f}× as fast"
    print(f"| {name} | {peer.seconds:.2f} s | {ours.seconds:.2f} s | {ratio} | {peer.heap_mib}, {ours.heap_mib} MiB |", flush=True)


def share_row(name: str, peer: float, ours: float, unit: str) -> None:
    print(f"| {name} | {peer:.2f} {unit} | {ours:.2f} {unit} | {ours / peer:.2f} of it | |", flush=True)


def result_rows(bench: Bench, source: Path, result: Path, conversion: Cost) -> None:
    share_row("`verify`, against the conversion", conversion.seconds, bench.cost(FERRY, "verify", source, result).seconds, "s")
    size = pack_bytes(result)
    run("git", "-C", result, "repack", "-adfq")
    share_row("converted pack, against `repack -adf`", pack_bytes(result) / 1e6, size / 1e6, "MB")
