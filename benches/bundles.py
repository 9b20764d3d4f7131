"""bundle create and unbundle against Git's, and the shuttle."""
import random
import subprocess
from pathlib import Path

from measure import FERRY, Bench, expect, refs, run, share_row, time_row


def objects(repository: Path) -> bytes:
    return run("git", "-C", repository, "cat-file", "--batch-check", "--batch-all-objects")


def compare_creates(bench: Bench, name: str, repository: Path, *revisions: str) -> list[Path]:
    bundles = [bench.scratch / "theirs.bundle", bench.scratch / "ours.bundle"]
    programs = zip(("git", FERRY), bundles)
    time_row(name, *(bench.cost(program, "-C", repository, "bundle", "create", "-q", bundle, *revisions) for program, bundle in programs))
    share_row("its size", *(bundle.stat().st_size / 1e6 for bundle in bundles), "MB")
    return bundles


def rows(bench: Bench) -> None:
    source, theirs, ours = (bench.scratch / name for name in ("source", "theirs", "ours"))
    run("git", "-C", source, "fetch", "-q", "--tags", bench.origin, "+refs/heads/*:refs/heads/*")
    run("git", "-C", source, "repack", "-adq", "--write-bitmap-index")
    compare_creates(bench, "create from a pack with bitmaps", source, "--all")
    for bitmap in source.glob("objects/pack/*.bitmap"):
        bitmap.unlink()
    compare_creates(bench, "create of the last 200 commits", source, "master~200..master")
    compare_creates(bench, "create from a repository with more refs", bench.origin, "--branches", "--tags")
    gits_bundle, our_bundle = compare_creates(bench, "create", source, "--all")
    costs = [
        bench.cost(program, "-C", repository, "bundle", "unbundle", gits_bundle, before=lambda: bench.new_repository(repository.name))
        for program, repository in (("git", theirs), (FERRY, ours))
    ]
    time_row("unbundle", *costs)
    expect(objects(ours) == objects(theirs), "the unbundled objects")
    run("git", "-c", "init.defaultBranch=master", "clone", "-q", "--mirror", our_bundle, bench.vacant("clone"))
    expect(refs(bench.scratch / "clone") == refs(source), "Git's clone of our bundle")
    shuttle_rows(bench, source, "32M")


def shuttle_rows(bench: Bench, source: Path, volume_size: str) -> None:
    """The first volume is lost on the way."""
    out, far = bench.scratch / "out", bench.scratch / "far.git"
    options = ("--peer", "far", "-o", out, "--whole", "--volume-size", volume_size, "--parity", "10%")
    sending = bench.cost(FERRY, "-C", source, "bundle", "send", *options, before=lambda: bench.vacant("out"))
    min(out.iterdir()).unlink()
    receiving = bench.cost(FERRY, "bundle", "receive", out, far, before=lambda: bench.vacant("far.git"))
    expect(refs(far) == refs(source), "the received refs")
    for name, cost in (("send with parity", sending), ("receive with a volume lost", receiving)):
        print(f"| {name} | | {cost.seconds:.2f} s | | {cost.heap_mib} MiB |", flush=True)


def loose_rows(bench: Bench) -> None:
    loose = bench.new_repository("loose")
    pack = subprocess.run(["git", "-C", bench.scratch / "source", "pack-objects", "-q", "--stdout", "--all"], input=b"", check=True, stdout=subprocess.PIPE)
    subprocess.run(["git", "-C", loose, "unpack-objects", "-q"], input=pack.stdout, check=True)
    run("git", "-C", loose, "update-ref", "refs/heads/master", run("git", "-C", bench.scratch / "source", "rev-parse", "master").decode().strip())
    compare_creates(bench, "create from loose objects", loose, "master")


def large_rows(bench: Bench) -> None:
    """A shipment of 2 GiB of noise."""
    source, generator = bench.new_repository("source"), random.Random(1)
    with subprocess.Popen([FERRY, "-C", source, "-c", "pack.compression=0", "fast-import", "--quiet"], stdin=subprocess.PIPE) as importer:
        importer.stdin.write(b"commit refs/heads/master\ncommitter B <b@example.invalid> 0 +0000\ndata 0\n")
        importer.stdin.write(b"M 644 inline large\ndata %d\n" % (2 << 30))
        for _ in range(2048):
            importer.stdin.write(generator.randbytes(1 << 20))
    expect(importer.returncode == 0, "the import")
    shuttle_rows(bench, source, "100M")
