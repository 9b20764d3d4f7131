"""Converting CVS, against cvs-fast-export."""
import os
import random
import shutil
import sys
import time
from pathlib import Path

from measure import Bench, Cost, cost_of_convert, expect, result_rows, run, time_row

TAGS = 200


def of_history(source: Path, module: Path) -> None:
    """Along first parents, checked in by RCS, with a tag on every hundredth commit."""
    live, clock = set[Path](), 0
    previous = run("git", "-C", source, "hash-object", "-t", "tree", os.devnull).strip()
    for number, commit in enumerate(run("git", "-C", source, "rev-list", "--first-parent", "--reverse", "master").split(), 1):
        seconds, message = run("git", "-C", source, "log", "-1", "--format=%ct %B", commit).split(b" ", 1)
        raw, previous, clock = run("git", "-C", source, "diff-tree", "-r", "-z", previous, commit).split(b"\0"), commit, max(clock + 1, int(seconds))
        for (_, mode, _, blob, _), path in zip(map(bytes.split, raw[0::2]), raw[1::2]):
            file, stays = module / os.fsdecode(path), mode.startswith(b"100")
            if not file.is_dir() and (stays or file in live):
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(run("git", "-C", source, "cat-file", "blob", blob) if stays else b"")
                date = time.strftime("-d%Y-%m-%d %H:%M:%S+00", time.gmtime(clock))
                if os.path.exists(f"{file},v"):
                    run("rcs", "-q", "-l", f"{file},v")
                run("ci", "-q", "-f", "-t-.", "-wbench", "-sExp" if stays else "-sdead", date, b"-m" + (message.strip() or b"."), file, f"{file},v")
                (live.add if stays else live.discard)(file)
        if number % 100 == 0:
            run("rcs", "-q", f"-nsnap-{number}:", *(f"{file},v" for file in sorted(live)))


def rows(bench: Bench) -> None:
    if not shutil.which("cvs-fast-export"):
        sys.exit("cvs-fast-export is needed")
    module, theirs, ours = (bench.scratch / name for name in ("module", "theirs.git", "ours.git"))
    of_history(bench.scratch / "source", module)
    pipeline = 'cd "$0" && find . -name "*,v" | cvs-fast-export | git -C "$1" fast-import --quiet'
    peer = bench.cost("sh", "-c", pipeline, module, theirs, before=lambda: bench.new_repository(theirs.name))
    conversion = cost_of_convert(bench, module, ours.name)
    blobs = [set(run("git", "-C", it, "ls-tree", "-r", "--object-only", "HEAD").split()) for it in (ours, theirs)]
    expect(len(blobs[0] ^ blobs[1]) < len(blobs[0]) / 10, "the last files, but for the ignore files that the peer rewrites")
    time_row("CVS, against cvs-fast-export and git fast-import", peer, conversion)
    result_rows(bench, module, ours, conversion)


def generate(module: Path, files: int) -> None:
    """Ten revisions for each file, in as many commits as there are files. A commit edits one folder of ten."""
    dice, folders = random.Random(1), files // 10
    turns = [folder for folder in range(folders) for _ in range(10)]
    dice.shuffle(turns)
    commits: list[list[int]] = [[] for _ in range(folders)]
    for commit, folder in enumerate(turns):
        commits[folder].append(commit)
    for folder, own in enumerate(commits):
        place = module.joinpath(*(f"part{digit}" for digit in f"{folder:04}"))
        place.mkdir(parents=True)
        reached = [sum(commit < (tag + 1) * files // TAGS for commit in own) for tag in range(TAGS)]
        text = "head 1.10;\naccess;\nsymbols" + "".join(f"\n\tRELEASE_{tag}:1.{count}" for tag, count in enumerate(reached) if count)
        text += ";\nlocks; strict;\n"
        for count in range(10, 0, -1):
            date = time.strftime("%Y.%m.%d.%H.%M.%S", time.gmtime(1_000_000_000 + 600 * own[count - 1]))
            text += f"\n1.{count}\ndate {date}; author bench; state Exp;\nbranches;\nnext {f'1.{count - 1}' if count > 1 else ''};\n"
        for number in range(10):
            edits = ["".join(f"line {line} of file {folder}/{number}\n" for line in range(20)), *(f"d{line} 1\n" for line in range(1, 10))]
            texts = (f"\n1.{10 - back}\nlog\n@change {own[9 - back]}\n@\ntext\n@{edit}@\n" for back, edit in enumerate(edits))
            (place / f"file{number}.c,v").write_text(text + "\ndesc\n@@\n" + "".join(texts))


def cost_of_generated(bench: Bench, files: int) -> Cost:
    generate(bench.vacant("module"), files)
    cost = cost_of_convert(bench, bench.scratch / "module", "ours.git")
    expect(run("git", "-C", bench.scratch / "ours.git", "rev-list", "--all", "--count") == b"%d\n" % files, "the commits")
    return cost


def scale_rows(bench: Bench) -> None:
    small, large = (cost_of_generated(bench, files) for files in (10_000, 100_000))
    ratio = f"{large.seconds / small.seconds:.1f}× the time"
    print(f"| 10,000 and 100,000 files | {small.seconds:.2f} s | {large.seconds:.2f} s | {ratio} | {small.heap_mib}, {large.heap_mib} MiB |", flush=True)
