"""fast-import, fast-export and repack against Git's."""
import filecmp
import random
import shutil
import subprocess
from pathlib import Path

from measure import FERRY, Bench, Word, expect, pack_bytes, refs, run, share_row, time_row

EXPORT = ("fast-export", "--reencode=no", "master")


def save(path: Path, *command: Word) -> Path:
    with open(path, "wb") as out:
        subprocess.run(command, check=True, stdout=out, stderr=subprocess.DEVNULL)
    return path


def compare_imports(bench: Bench, name: str, stream: Path) -> tuple[Path, Path]:
    theirs, ours = bench.scratch / "theirs", bench.scratch / "ours"
    peer = bench.cost("git", "-C", theirs, "fast-import", stdin=stream, before=lambda: bench.new_repository("theirs"))
    own = bench.cost(FERRY, "-C", ours, "fast-import", stdin=stream, before=lambda: bench.new_repository("ours"))
    expect(refs(ours) == refs(theirs), "the imported refs")
    run("git", "-C", ours, "fsck", "--no-progress", "--no-dangling")
    time_row(name, peer, own)
    return theirs, ours


def compare_exports(bench: Bench, name: str, repository: Path) -> None:
    """Git's stream must equal ours, so `repository` is one that went through Git's stream already."""
    commands = [(program, "-C", repository, *EXPORT) for program in ("git", FERRY)]
    streams = [save(bench.scratch / f"{number}.fi", *command) for number, command in enumerate(commands)]
    expect(filecmp.cmp(*streams, shallow=False), "the exported bytes")
    for stream in streams:
        stream.unlink()
    time_row(name, *(bench.cost(*command) for command in commands))


def rows(bench: Bench) -> None:
    source = bench.scratch / "source"
    theirs, ours = compare_imports(bench, "import", save(bench.scratch / "stream", "git", "-C", source, *EXPORT))

    unpacked = shutil.copytree(theirs, bench.scratch / "unpacked")
    repacked = bench.scratch / "repacked"
    peer = bench.cost("git", "-C", theirs, "repack", "-adfq", before=lambda: shutil.copytree(unpacked, bench.vacant("theirs")))
    own = bench.cost(FERRY, "-C", repacked, "repack", before=lambda: shutil.copytree(unpacked, bench.vacant("repacked")))
    run("git", "-C", repacked, "fsck", "--no-progress", "--no-dangling")
    share_row("imported pack, against `repack -adf`", pack_bytes(theirs) / 1e6, pack_bytes(ours) / 1e6, "MB")
    logs = [bench.cost("git", "-C", repository, "log", "-p", "master").seconds for repository in (theirs, ours)]
    share_row("`git log -p` over those packs", *logs, "s")
    compare_exports(bench, "export", theirs)
    time_row("repack", peer, own)
    share_row("repacked pack", pack_bytes(theirs) / 1e6, pack_bytes(repacked) / 1e6, "MB")

    with open(save(bench.scratch / "stream", FERRY, "-C", source, "fast-export", "--exact", "master"), "rb") as stream:
        subprocess.run([FERRY, "-C", bench.new_repository("ours"), "fast-import", "--quiet"], stdin=stream, check=True)
    expect(refs(ours) == refs(source), "the ids after --exact")


def large_blob_rows(bench: Bench) -> None:
    """One blob of 2 GiB: half noise, half text."""
    stream, generator = bench.scratch / "stream", random.Random(1)
    with open(stream, "wb") as out:
        out.write(b"commit refs/heads/master\ncommitter B <b@example.invalid> 0 +0000\ndata 0\n")
        out.write(b"M 644 inline large\ndata %d\n" % (2 << 30))
        for number in range(2048):
            out.write(generator.randbytes(1 << 19) + b"line %010d\n" % number * (1 << 15))
    theirs, _ = compare_imports(bench, "import of a 2 GiB blob", stream)
    compare_exports(bench, "export of it", theirs)
