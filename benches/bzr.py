"""Converting Bazaar, against Breezy's own export."""
import os

from measure import Bench, cost_of_convert, expect, result_rows, run, time_row


def rows(bench: Bench) -> None:
    # Breezy embeds the first Python on the path, which must be the system's.
    os.environ["PATH"] = "/usr/bin:" + os.environ["PATH"]
    shared, theirs, ours = (bench.scratch / name for name in ("bzr", "theirs.git", "ours.git"))
    run("brz", "init-shared-repo", "-q", "--no-trees", shared)
    run("brz", "init", "-q", shared / "trunk")
    run("brz", "pull", "-q", "-d", shared / "trunk", bench.scratch / "source")
    pipeline = 'brz fast-export -q "$0" | git -C "$1" fast-import --quiet'
    peer = bench.cost("sh", "-c", pipeline, shared / "trunk", theirs, before=lambda: bench.new_repository(theirs.name))
    conversion = cost_of_convert(bench, shared, ours.name)
    expect(run("git", "-C", ours, "rev-parse", "main^{tree}") == run("git", "-C", bench.scratch / "source", "rev-parse", "master^{tree}"), "the last tree")
    time_row("Bazaar, against its export and git fast-import", peer, conversion)
    result_rows(bench, shared, ours, conversion)
