"""Subversion dumps to measure on: of a Git history, and of a generated one."""
import hashlib
import random
import subprocess
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timezone
from pathlib import Path

from measure import run

HEADER = b"SVN-fs-dump-format-version: 2\n\n"
TAG_EVERY = 100
Props = dict[bytes, bytes]


def record(headers: bytes, props: Props | None = None, text: bytes | None = None) -> bytes:
    body = b""
    if props is not None:
        body = b"".join(b"K %d\n%s\nV %d\n%s\n" % (len(k), k, len(v), v) for k, v in props.items()) + b"PROPS-END\n"
        headers += b"Prop-content-length: %d\n" % len(body)
    if text is not None:
        headers += b"Text-content-md5: %s\nText-content-length: %d\n" % (hashlib.md5(text).hexdigest().encode(), len(text))
        body += text
    return headers + (b"Content-length: %d\n\n" % len(body) + body if body else b"") + b"\n\n"


def node(path: bytes, action: bytes, kind: bytes = b"", props: Props | None = None, text: bytes | None = None) -> bytes:
    return record(b"Node-path: %s\n%sNode-action: %s\n" % (path, kind and b"Node-kind: %s\n" % kind, action), props, text)


def copy(source: bytes, number: int, path: bytes) -> bytes:
    return record(b"Node-path: %s\nNode-kind: dir\nNode-action: add\nNode-copyfrom-rev: %d\nNode-copyfrom-path: %s\n" % (path, number, source))


def revision(number: int, user: bytes, seconds: int, message: bytes) -> bytes:
    date = datetime.fromtimestamp(seconds, timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.000000Z").encode()
    return record(b"Revision-number: %d\n" % number, {b"svn:author": user, b"svn:date": date, b"svn:log": message})


def layout() -> bytes:
    return b"".join(node(name, b"add", b"dir") for name in (b"branches", b"tags", b"trunk"))


def of_history(repository: Path) -> Iterator[bytes]:
    """The first parents of master, without submodules, with a tag on every hundredth."""
    objects = subprocess.Popen(["git", "-C", repository, "cat-file", "--batch"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def read(name: bytes) -> bytes:
        assert objects.stdin and objects.stdout
        objects.stdin.write(name + b"\n")
        objects.stdin.flush()
        return objects.stdout.read(int(objects.stdout.readline().split()[2]) + 1)[:-1]

    yield HEADER
    previous = run("git", "-C", repository, "hash-object", "-t", "tree", "/dev/null").decode().strip()
    number, clock, is_link, files_under = 0, 0, dict[bytes, bool](), Counter[bytes]()
    for count, commit in enumerate(run("git", "-C", repository, "rev-list", "--first-parent", "--reverse", "master").split(), 1):
        header, _, message = read(commit).partition(b"\n\n")
        fields = dict(line.split(b" ", 1) for line in header.split(b"\n") if not line.startswith(b" "))
        user = b"user" + hashlib.sha1(fields[b"author"].split(b">")[0]).hexdigest()[:6].encode()
        number, clock = number + 1, max(clock + 1, int(fields[b"committer"].split()[-2]))
        yield revision(number, user, clock, message.decode("utf-8", "replace").replace("\r", "").encode()) + (layout() if number == 1 else b"")
        raw = run("git", "-C", repository, "diff-tree", "-r", "-z", previous, commit.decode()).split(b"\0")
        changes = [(meta.split()[1] not in (b"000000", b"160000"), b"trunk/" + path, meta.split()) for meta, path in zip(raw[0::2], raw[1::2])]
        for stays, path, (_, mode, _, blob, _) in sorted(changes, key=lambda change: change[0]):
            folders = [path[:at] for at in range(len(b"trunk/"), len(path)) if path[at:at + 1] == b"/"]
            if not stays:
                if is_link.pop(path, None) is not None:
                    files_under.subtract(folders)
                    yield node(next((folder for folder in folders if not files_under[folder]), path), b"delete")
                continue
            if path not in is_link:
                yield from (node(folder, b"add", b"dir") for folder in folders if not files_under[folder])
                files_under.update(folders)
            was_link, is_link[path] = is_link.get(path), mode == b"120000"
            action = b"add" if was_link is None else b"change" if was_link == is_link[path] else b"replace"
            props = {b"120000": {b"svn:special": b"*"}, b"100755": {b"svn:executable": b"*"}}.get(mode, {})
            yield node(path, action, b"file", props, b"link " * is_link[path] + read(blob))
        previous = commit.decode()
        if count % TAG_EVERY == 0:
            number += 1
            yield revision(number, user, clock, b"Tag a snapshot") + copy(b"trunk", number - 1, b"tags/snap-%d" % count)


def generated(revisions: int, most_files: int) -> Iterator[bytes]:
    """A tree that grows by a file every 10 revisions, with a tag every 60 and a merged branch every 600."""
    generator = random.Random(1)
    files: list[tuple[bytes, list[bytes]]] = []
    merged: list[bytes] = []

    def edit(root: bytes) -> bytes:
        path, lines = generator.choice(files)
        lines[generator.randrange(len(lines))] = b"value = %d;\n" % generator.getrandbits(64)
        return node(root + path, b"change", b"file", text=b"".join(lines))

    yield HEADER
    for number in range(1, revisions + 1):
        yield revision(number, b"user%d" % (number % 50), 10**9 + 600 * number, b"Revision %d" % number) + (layout() if number == 1 else b"")
        branch = b"branches/b%d" % (number // 600)
        if number % 10 == 1 and len(files) < most_files:
            count = len(files)
            parts = [b"d%d" % (count // 1000), b"e%d" % (count // 40), b"f%d.c" % count]
            yield from (node(b"/".join([b"trunk", *parts[:depth]]), b"add", b"dir") for depth, size in ((1, 1000), (2, 40)) if count % size == 0)
            files.append((b"/" + b"/".join(parts), [b"line %d of file %d\n" % (line, count) for line in range(40)]))
            yield node(b"trunk" + files[-1][0], b"add", b"file", text=b"".join(files[-1][1]))
        elif number % 60 == 0:
            yield copy(b"trunk", number - 1, b"tags/v%d" % number)
        elif number % 600 == 2:
            yield copy(b"trunk", number - 1, branch)
        elif number % 600 in range(3, 9):
            yield edit(branch)
        elif number % 600 == 9:
            merged.append(b"/%s:%d-%d" % (branch, number - 7, number - 1))
            yield node(b"trunk", b"change", b"dir", {b"svn:mergeinfo": b"\n".join(merged)}) + edit(b"trunk")
        else:
            yield edit(b"trunk") + edit(b"trunk")
