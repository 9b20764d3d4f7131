"""Converting Mercurial, against git-cinnabar."""
import hashlib
import random
import shutil
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

from measure import Bench, cost_of_convert, expect, result_rows, run, time_row

NULL = bytes(20)
CHANGESETS = 10_000


def trees(repository: Path) -> set[bytes]:
    return set(run("git", "-C", repository, "log", "--format=%T", "--branches", "--remotes").split())


def rows(bench: Bench) -> None:
    if not shutil.which("git-remote-hg"):
        sys.exit("git-cinnabar is needed: cargo install --locked git-cinnabar, and link git-remote-hg to it")
    store, bundle, theirs, ours = (bench.scratch / name for name in ("hg", "all.hg", "theirs.git", "ours.git"))
    run("hg", "--config", "extensions.convert=", "--config", "convert.git.skipsubmodules=true", "convert", "-q", bench.scratch / "source", store)
    run("hg", "-R", store, "bundle", "-q", "--all", "--type", "zstd-v2", bundle)
    peer = bench.cost("git", "clone", "-q", "--bare", f"hg::{store}", theirs, before=lambda: bench.vacant(theirs.name))
    time_row("Mercurial bundle, against git-cinnabar on the store", peer, cost_of_convert(bench, bundle, ours.name))
    conversion = cost_of_convert(bench, store, ours.name)
    expect(trees(ours) == trees(theirs), "the converted trees")
    time_row("Mercurial store, against git-cinnabar", peer, conversion)
    result_rows(bench, store, ours, conversion)


class Log:
    """A line of revisions, as the chunks of a changegroup."""

    def __init__(self) -> None:
        self.tip, self.text, self.revisions = NULL, bytearray(), list[tuple[bytes, int, bytes]]()

    def add(self, changeset: int, hunks: list[tuple[int, int, bytes]]) -> bytes:
        for start, end, new in reversed(hunks):
            self.text[start:end] = new
        hasher = hashlib.sha1(NULL + self.tip)
        hasher.update(self.text)
        delta = b"".join(struct.pack(">3I", start, end, len(new)) + new for start, end, new in hunks)
        self.revisions.append((hasher.digest() + self.tip + NULL, changeset, delta))
        self.tip = hasher.digest()
        return self.tip.hex().encode()

    def chunks(self, changelog: "Log") -> Iterator[bytes]:
        for nodes, changeset, delta in self.revisions:
            yield struct.pack(">I", 84 + len(delta)) + nodes + changelog.revisions[changeset][0][:20] + delta
        yield bytes(4)


def generated(files: int, changesets: int) -> Iterator[bytes]:
    """A bundle whose first changeset adds all the files, in folders of ten. Each later one edits three."""
    dice, changelog, manifest = random.Random(1), Log(), Log()
    paths = ["/".join(f"part{digit}" for digit in f"{number:05}").encode() for number in range(files)]
    logs, width = [Log() for _ in paths], len(paths[0]) + 42
    for changeset in range(changesets + 1):
        edited, hunks = sorted(dice.sample(range(files), 3)) if changeset else range(files), []
        for number in edited:
            node = logs[number].add(changeset, [(0, 0, b"line %d of file %d\n" % (changeset, number))])
            hunks.append((number * width, (number + 1) * width, b"%s\0%s\n" % (paths[number], node)))
        root = manifest.add(changeset, hunks if changeset else [(0, 0, b"".join(line for _, _, line in hunks))])
        listed = b"".join(paths[number] + b"\n" for number in edited)
        text = b"%s\nbench@example.invalid\n%d 0\n%s\nchange" % (root, changeset, listed)
        changelog.add(changeset, [(0, len(changelog.text), text)])
    yield b"HG10UN"
    yield from (*changelog.chunks(changelog), *manifest.chunks(changelog))
    for path, log in zip(paths, logs):
        yield from (struct.pack(">I", 4 + len(path)) + path, *log.chunks(changelog))
    yield bytes(4)


def generated_store(bench: Bench, files: int, changesets: int) -> Path:
    store, bundle = bench.vacant(f"hg-{changesets}"), bench.scratch / "generated.hg"
    bundle.write_bytes(b"".join(generated(files, changesets)))
    run("hg", "init", store)
    run("hg", "-R", store, "unbundle", "-q", bundle)
    return store


def scale_rows(bench: Bench) -> None:
    """The time for a changeset leaves out the first, which adds the files."""
    for files in (10_000, 100_000):
        first, whole = (generated_store(bench, files, changesets) for changesets in (0, CHANGESETS))
        for options in ([], ["--trust-manifests"]):
            start, cost = (cost_of_convert(bench, store, "ours.git", *options) for store in (first, whole))
            each = f"{(cost.seconds - start.seconds) / CHANGESETS * 1e6:.0f} µs a changeset"
            print(f"| {files:,} files {''.join(options)} | | {cost.seconds:.2f} s | {each} | {cost.heap_mib} MiB |", flush=True)
