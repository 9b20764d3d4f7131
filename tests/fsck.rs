use crate::support::random_stream::{PLAIN, random_stream};
use crate::support::{Place, WHO, commit, inline, seeds};

#[test]
fn any_damaged_byte_of_a_pack_or_its_index_is_found() {
    let repo = Place::new().imported("--bare repo", random_stream(1, PLAIN));
    let findings = repo.ferry("fsck --strict --json").json();
    assert_eq!(findings["objects"], repo.git("cat-file --batch-check --batch-all-objects").text().lines().count());
    for seed in seeds(40) {
        let path = repo.list("objects/pack", if seed % 3 == 0 { ".idx" } else { ".pack" }).remove(0);
        let (sound, mut rng) = (repo.read(&path), fastrand::Rng::with_seed(seed));
        let mut damaged = sound.clone();
        damaged[rng.usize(..sound.len())] ^= 1 << rng.u8(..8);
        damaged.truncate(if seed % 7 == 0 { rng.usize(..sound.len()) } else { sound.len() });
        repo.write(&path, damaged);
        repo.ferry("fsck").fails(1, "pack-");
        assert!(matches!(repo.ferry("fast-export --all").code, 0 | 128));
        repo.write(&path, sound);
    }
}

#[test]
fn a_missing_or_swapped_object_is_named() {
    let repo = Place::new().imported("--bare repo", commit("main", &(inline("a", "1") + &inline("b", "2"))));
    let [a, b] = ["main:a", "main:b"].map(|name| repo.id(name));
    let path = |id: &str| format!("objects/{}/{}", &id[..2], &id[2..]);
    repo.tree(&[("100644", "unreachable", &"1".repeat(40))]);
    repo.ferry("fsck").ok();
    repo.write(&path(&a), repo.read(&path(&b)));
    repo.ferry("fsck").fails(1, &format!("object {a} is damaged"));
    repo.ferry("fast-export main").fails(128, &format!("object {a} is damaged"));
    std::fs::remove_file(repo.path.join(path(&a))).unwrap();
    repo.ferry("fsck").fails(1, &format!("missing blob {a}"));
    repo.write("refs/heads/blob", format!("{b}\n"));
    repo.write("refs/heads/broken", "junk");
    repo.ferry("fsck").fails(1, "refs/heads/blob needs").fails(1, "refs/heads/broken: the ref is broken");
}

#[test]
fn malformed_objects_get_gits_verdict() {
    let authored = |author: &'static str| {
        move |repo: &Place| repo.object("commit", format!("tree {}\n{author}committer {WHO}\n\n", repo.tree(&[])))
    };
    let holding = |entries: &'static [(&str, &str)]| {
        move |repo: &Place| {
            let blob = repo.object("blob", "");
            repo.tree(&entries.iter().map(|&(mode, name)| (mode, name, &blob[..])).collect::<Vec<_>>())
        }
    };
    type Case<'a> = (&'a str, &'a dyn Fn(&Place) -> String);
    let cases: [Case<'_>; 15] = [
        ("missingAuthor", &authored("")),
        ("missingEmail", &authored("author T 1 +0000\n")),
        ("badName", &authored("author T> <t> 1 +0000\n")),
        ("badEmail", &authored("author T <t 1 +0000\n")),
        ("missingSpaceBeforeEmail", &authored("author T<t> 1 +0000\n")),
        ("zeroPaddedDate", &authored("author T <t> 01 +0000\n")),
        ("badTimezone", &authored("author T <t> 1 +051800\n")),
        ("multipleAuthors", &authored("author T <t> 1 +0000\nauthor T <t> 1 +0000\n")),
        ("treeNotSorted", &holding(&[("100644", "b"), ("100644", "a")])),
        ("duplicateEntries", &holding(&[("100644", "a"), ("100644", "a")])),
        ("zeroPaddedFilemode", &holding(&[("0100644", "a")])),
        ("hasDotgit", &holding(&[("100644", "git~1")])),
        ("hasDotdot", &holding(&[("100644", "..")])),
        ("gitmodulesSymlink", &holding(&[("120000", ".gitmodules")])),
        ("missingTaggerEntry", &|repo| repo.object("tag", format!("object {}\ntype tree\ntag t\n\n", repo.tree(&[])))),
    ];
    for (fault, make) in cases {
        let repo = Place::new().init("--bare repo");
        make(&repo);
        for command in ["fsck", "fsck --strict"] {
            let (ours, theirs) = (repo.ferry(command), repo.git(command));
            assert!(
                ours.stderr.contains(fault) && theirs.stderr.contains(fault),
                "{fault}: {}{}",
                ours.stderr,
                theirs.stderr
            );
            assert_eq!(ours.code == 0, theirs.code == 0, "{fault}: {command}");
        }
    }
}
