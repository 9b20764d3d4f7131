"""format-patch and am against Git's."""
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measure import FERRY, Bench, Word, expect, run, time_row
from streams import save

SERIES = 600
IDENTITY = ("-c", "user.name=Bench", "-c", "user.email=bench@example.invalid")
# Without these, Git stops at an empty commit and drops the CR of files that have them.
FAITHFUL = ("am", "--quiet", "--empty=keep", "--keep-cr", "--whitespace=nowarn")


def tree(repository: Path, commit: str) -> bytes:
    return run("git", "-C", repository, "rev-parse", commit + "^{tree}")


def rows(bench: Bench) -> None:
    source, receiver = bench.scratch / "source", bench.scratch / "receiver"
    base = f"master~{SERIES}"
    expect(not run("git", "-C", source, "rev-list", "--merges", base + "..master"), f"the last {SERIES} commits hold a merge")
    commands = [(program, "-C", source, "format-patch", "--stdout", "--always", base + "..master") for program in ("git", FERRY)]
    time_row(f"format-patch of {SERIES} commits", *(bench.cost(*command) for command in commands))

    def start() -> None:
        run("git", "clone", "-q", "--no-checkout", source, bench.vacant("receiver"))
        run("git", "-C", receiver, "reset", "-q", "--hard", base)

    mailbox, costs = save(bench.scratch / "mbox", *commands[0]), []
    for program in ("git", FERRY):
        costs.append(bench.cost(program, "-C", receiver, *IDENTITY, *FAITHFUL, mailbox, before=start))
        expect(tree(receiver, "HEAD") == tree(source, "master"), f"the tree after {program} am")
        expect(not run("git", "-C", receiver, "status", "--porcelain"), f"the files after {program} am")
    time_row("am of them", *costs)


def lost_trees(bench: Bench, name: str, receiver: Word, mails: dict[str, Path]) -> list[str]:
    """The commits whose mail, applied to their parent, does not give their tree."""
    work, lost = bench.vacant(name), []
    run("git", "clone", "-q", bench.scratch / "source", work)
    for commit, mail in mails.items():
        if run("git", "-C", work, "rev-parse", commit + "^@"):
            run("git", "-C", work, "checkout", "-qf", "--detach", commit + "^")
        else:
            run("git", "-C", work, "switch", "-qf", "--orphan", "from-" + commit)
        if subprocess.run([receiver, "-C", work, *IDENTITY, *FAITHFUL, mail], capture_output=True).returncode:
            run(receiver, "-C", work, *IDENTITY, "am", "--abort")
            lost.append(commit)
        elif tree(work, "HEAD") != tree(work, commit):
            lost.append(commit)
    return lost


def agreement_rows(bench: Bench) -> None:
    """Every commit that is no merge, as a mail from each program to the other."""
    source = bench.scratch / "source"
    commits = run("git", "-C", source, "rev-list", "--reverse", "--no-merges", "master").decode().split()

    def mails(name: str, program: Word) -> dict[str, Path]:
        command = ("format-patch", "--root", "--always", "-N", "--numbered-files", "--signature=same", "master")
        save(bench.scratch / "names", program, "-C", source, *command, "-o", bench.vacant(name))
        files = (bench.scratch / name).iterdir()
        return {file.read_bytes().split(maxsplit=2)[1].decode(): file for file in sorted(files, key=lambda file: int(file.name))}

    theirs, ours = mails("theirs", "git"), mails("ours", FERRY)
    expect(set(theirs) == set(ours) == set(commits), "the commits that became mails")
    same = sum(theirs[commit].read_bytes() == ours[commit].read_bytes() for commit in commits)
    print(f"| mails with Git's bytes | {len(commits)} | {same} | {same / len(commits):.1%} | |", flush=True)
    directions = {"our mail through git am": ("git", ours), "Git's mail through our am": (FERRY, theirs)}
    with ThreadPoolExecutor() as pool:
        checks = {row: pool.submit(lost_trees, bench, f"work {row}", *job) for row, job in directions.items()}
    for row, check in checks.items():
        lost = check.result()
        print(f"| same tree, {row} | {len(commits)} | {len(commits) - len(lost)} | {' '.join(lost)} | |", flush=True)
    expect(not any(check.result() for check in checks.values()), "the trees")
