"""Converting Fossil, against its own export."""
import subprocess

from measure import Bench, cost_of_convert, expect, result_rows, run, time_row


def rows(bench: Bench) -> None:
    source, theirs, ours = (bench.scratch / name for name in ("source.fossil", "theirs.git", "ours.git"))
    stream = run("git", "-C", bench.scratch / "source", "fast-export", "--reencode=yes", "master")
    subprocess.run(["fossil", "import", "--git", "-A", "bench", source], input=stream, check=True, stdout=subprocess.DEVNULL)
    pipeline = 'fossil export --git -R "$0" | git -C "$1" fast-import --quiet'
    peer = bench.cost("sh", "-c", pipeline, source, theirs, before=lambda: bench.new_repository(theirs.name))
    conversion = cost_of_convert(bench, source, ours.name)
    expect(run("git", "-C", ours, "rev-parse", "main^{tree}") == run("git", "-C", bench.scratch / "source", "rev-parse", "master^{tree}"), "the last tree")
    time_row("Fossil, against its export and git fast-import", peer, conversion)
    result_rows(bench, source, ours, conversion)
