"""Converting Subversion, against svn2git."""
import shutil
import subprocess
import sys
from pathlib import Path

import svn_dumps
from measure import FERRY, Bench, Cost, cost_of_convert, expect, pack_bytes, refs, run, share_row, time_row

SVN2GIT_PARAMETERS = 'branches = ["trunk", "branches/*"]\ntags = ["tags/*"]\nhead = "trunk"\nrename-branches."trunk" = "main"\nrename-tags."tags/*" = "*"\ngenerate-gitignore = false\n'


def trees(repository: Path) -> bytes:
    return run("git", "-C", repository, "log", "--format=%T", "main")


def rows(bench: Bench) -> None:
    if not shutil.which("svn2git"):
        sys.exit("svn2git is needed: cargo install --locked svn2git")
    svn, dump, parameters = bench.scratch / "svn", bench.scratch / "svn.dump", bench.scratch / "svn2git.toml"
    run("svnadmin", "create", svn)
    with subprocess.Popen(["svnadmin", "load", "-q", "--no-flush-to-disk", svn], stdin=subprocess.PIPE) as load:
        assert load.stdin
        load.stdin.writelines(svn_dumps.of_history(bench.scratch / "source"))
    expect(load.returncode == 0, "svnadmin does not load the dump")
    run("svnadmin", "dump", "-q", "--deltas", "-F", dump, svn)
    parameters.write_text(SVN2GIT_PARAMETERS)

    theirs, ours, direct = (bench.scratch / name for name in ("theirs.git", "ours.git", "direct.git"))
    peer = bench.cost("svn2git", "--src", dump, "--dest", theirs, "--conv-params", parameters, "--no-progress", before=lambda: bench.vacant(theirs.name))
    from_dump, from_fsfs = cost_of_convert(bench, dump, ours.name), cost_of_convert(bench, svn, direct.name)
    expect(trees(ours) == trees(theirs) and refs(ours) == refs(direct), "the converted trees or refs")
    time_row("Subversion dump, against svn2git", peer, from_dump)
    time_row("the FSFS repository, against svn2git on the dump", peer, from_fsfs)
    for name, source, conversion in (("dump", dump, from_dump), ("repository", svn, from_fsfs)):
        share_row(f"`verify` of the {name}, against its conversion", conversion.seconds, bench.cost(FERRY, "verify", source, ours).seconds, "s")
    run("git", "-C", direct, "repack", "-adfq")
    share_row("converted pack, against `repack -adf`", pack_bytes(direct) / 1e6, pack_bytes(ours) / 1e6, "MB")


def scale_rows(bench: Bench) -> None:
    for tree, most_files in (("1,000 files", 1000), ("a tree that grows tenfold too", 30_000)):
        small, large = (cost_of_generated(bench, revisions, most_files) for revisions in (30_000, 300_000))
        ratio = f"{large.seconds / small.seconds:.1f}× the time"
        print(f"| {tree} | {small.seconds:.2f} s | {large.seconds:.2f} s | {ratio} | {small.heap_mib}, {large.heap_mib} MiB |", flush=True)


def cost_of_generated(bench: Bench, revisions: int, most_files: int) -> Cost:
    with open(bench.scratch / "generated.dump", "wb") as dump:
        dump.writelines(svn_dumps.generated(revisions, most_files))
    cost = cost_of_convert(bench, dump.name, "ours.git")
    run(FERRY, "verify", dump.name, bench.scratch / "ours.git")
    return cost
