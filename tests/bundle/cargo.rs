//! LFS objects and submodules.

use super::*;

#[test]
#[ignore = "needs git-lfs"]
fn lfs_objects_travel_once_and_late_ones_follow() {
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    let (near, far) = (sender(&place), place.at("far"));
    near.git("lfs install --skip-repo").ok();
    near.git("lfs track *.bin").ok();
    let shipped =
        |out: &str, options: &str| near.ferry(&format!("bundle send --peer far -o ../{out} --json {options}")).json();
    commit(&near, "one.bin", noise(5, 50_000));
    assert_eq!(shipped("out", "")["lfs_objects"], 1);
    place.ferry("bundle receive out far").ok();
    assert!(far.read("one.bin") == noise(5, 50_000));

    commit(&near, "two.bin", noise(6, 50_000));
    near.run("mv", &[".git/lfs/objects", "../held"], b"").ok();
    assert!(shipped("out", "")["warnings"][0].as_str().unwrap().contains("not here to be sent: 1"));
    near.run("mv", &["../held", ".git/lfs/objects"], b"").ok();
    place.ferry("bundle receive out far").ok();
    assert_eq!(shipped("lost", "")["lfs_objects"], 1);
    far.ferry("bundle receipt -o ../receipt").ok();
    assert_eq!(shipped("out", "--receipt ../receipt --volume-size 20K")["lfs_objects"], 1);
    assert_eq!(shipped("out", "")["lfs_objects"], 0);
    place.ferry("bundle receive out far").ok();
    far.git("merge -q").ok();
    far.git("lfs fsck").ok();
    assert!(far.read("two.bin") == noise(6, 50_000));

    let plain = place.init("plain");
    plain.tool("tar", &format!("-xf ../{} -C .git", place.list("out", ".lfs.tar")[0]), "").ok();
    assert_eq!(snapshot(&plain, ".git/lfs").lines().count(), 1);
}

#[test]
#[ignore = "needs git-lfs"]
fn a_receiver_without_an_lfs_object_has_its_pointer_and_asks_for_it() {
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    let (near, far) = (sender(&place), place.at("far"));
    ["lfs install --skip-repo", "lfs track *.bin"].iter().for_each(|command| drop(near.git(command).ok()));
    commit(&near, "one.bin", noise(5, 5000));
    near.run("mv", &[".git/lfs/objects", "../held"], b"").ok();
    send(&near, "out", "");
    assert!(
        place.ferry("bundle receive out far").ok().stderr.contains("'one.bin' is not checked out: it is a pointer")
    );
    assert!(far.read("one.bin").starts_with(b"version ") && far.git("status -s").text().is_empty());
    near.run("mv", &["../held", ".git/lfs/objects"], b"").ok();
    for _ in 0..2 {
        let receipt = far.ferry("bundle receipt").text().to_uppercase().replace(' ', "\t");
        assert_eq!(
            near.ferry_with("bundle send --peer far -o ../out --json --receipt -", receipt).json()["lfs_objects"],
            1
        );
        place.ferry("bundle receive out far").ok();
        assert!(!far.ferry("bundle receipt").text().contains("lacks"));
        remove(&far, ".git/lfs/objects");
    }
}

#[test]
fn submodules_arrive_where_git_looks_for_them() {
    let place = Place::new();
    place.git("config --global protocol.file.allow always").ok();
    let (near, library, inner) = (sender(&place), place.init("library"), place.init("inner"));
    commit(&inner, "core", "inner\n");
    library.git(&format!("submodule -q add {} nested", inner.path.display())).ok();
    commit(&library, "code", noise(7, 30_000));
    near.git(&format!("submodule -q add {} deps/library", library.path.display())).ok();
    near.git("submodule -q update --init --recursive").ok();
    commit(&near.init("in-place"), "own", "embedded\n");
    near.git("submodule -q add ./in-place in-place").ok();
    commit(&near, "third", "text\n");
    send(&near, "out", "");
    ["library", "inner"].iter().for_each(|upstream| remove(&place, upstream));
    place.ferry("bundle receive out far").ok();
    let far = place.at("far");
    far.git("submodule -q update --init --recursive --no-fetch").ok();
    assert_eq!([far.read("deps/library/nested/core"), far.read("in-place/own")], [&b"inner\n"[..], b"embedded\n"]);

    // The superproject names a commit that no ref of the submodule reaches.
    let checked_out = near.at("deps/library");
    checked_out.git("checkout -q --detach").ok();
    commit(&checked_out, "patch", "local\n");
    commit(&near, "fourth", "text\n");
    checked_out.git("checkout -q main").ok();
    let files = send(&near, "out", "");
    assert!(files.len() == 3 && files.iter().all(|file| place.read(file).len() < 3000), "{files:?}");
    place.ferry("bundle receive out far").ok();
    far.git("merge -q").ok();
    far.git("submodule -q update --recursive --no-fetch").ok();
    assert_eq!(
        (far.read("deps/library/patch"), far.git("status --porcelain").text()),
        (b"local\n".into(), String::new())
    );

    place.ferry("bundle receive out mirror.git").ok();
    assert_mirrors(&place.at("mirror.git/modules/deps/library/modules/nested"), &near.at("deps/library/nested"));
    place.at("mirror.git").ferry("bundle send --peer next -o ../onward").ok();
    place.ferry("bundle receive onward next.git").ok();
    assert_mirrors(&place.at("next.git/modules/deps/library"), &place.at("mirror.git/modules/deps/library"));
}

#[test]
fn a_manifest_cannot_place_a_repository_or_a_ref_anywhere_else() {
    let place = Place::new();
    let files = send(&sender(&place), "out", "");
    let text = String::from_utf8(place.read(&files[0])).unwrap();
    let (body, id) = (text.split("checksum ").next().unwrap(), place.at("near").id("HEAD"));
    for (more, complaint) in [
        ("repository sha1 modules/../../escape".to_owned(), "no submodule can be kept"),
        ("repository sha1 hooks".into(), "no submodule can be kept"),
        ("repository sha1 modules/a\nrepository sha1 modules/a/hooks".into(), "no submodule can be kept"),
        (format!("ref {id} refs/../config"), "is not valid"),
        (format!("ref {id} ORIG_HEAD"), "is not valid"),
        (format!("ref {} refs/heads/absent", "1".repeat(40)), "never had"),
    ] {
        let body = format!("{body}{more}\n");
        place.write(
            &files[0],
            format!("{body}checksum {}\n", git_ferry_core::HashKind::Sha256.checksum(body.as_bytes())),
        );
        assert_refused(&place, "out", complaint);
    }
    assert_eq!(place.list("", ""), ["near", "out"]);
}
