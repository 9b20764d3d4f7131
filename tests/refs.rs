use git_ferry_core::ObjectId;
use git_ferry_core::refs::{Expected, Target, Update, check_name};

use crate::support::{Place, commit};

fn repository() -> (Place, ObjectId, ObjectId) {
    let repo = Place::new().imported("repo", commit("main", "") + &commit("main", ""));
    let [old, new] = ["main^", "main"].map(|name| ObjectId::from_hex(repo.id(name).as_bytes()).unwrap());
    (repo, old, new)
}

fn set(name: &str, id: Option<ObjectId>) -> Update {
    Update { name: name.into(), new: id.map(Target::Object), expected: Expected::Anything }
}

#[test]
fn names_are_valid_where_git_says_so() {
    let (place, mut rng) = (Place::new(), fastrand::Rng::with_seed(1));
    let parts = ["a", "a", "b", "/", "/", ".", ".lock", "@", "{", "é", "-", " ", "~", "*", "\\", "\x7f"];
    for _ in 0..150 {
        let name: String =
            ["refs/"].into_iter().chain((0..rng.usize(1..5)).map(|_| parts[rng.usize(..parts.len())])).collect();
        assert_eq!(
            check_name(name.as_bytes()).is_ok(),
            place.run("git", &["check-ref-format", &name], b"").code == 0,
            "{name}"
        );
    }
}

#[test]
fn loose_and_packed_refs_move_together() {
    let (repo, old, new) = repository();
    for command in [
        "branch packed",
        "branch gone",
        "tag -a -m note kept",
        "pack-refs --all",
        "branch file",
        "branch folder/inside",
        "branch -f packed main^",
    ] {
        repo.git(command).ok();
    }
    let changes = [
        ("packed", Some(new)),
        ("gone", None),
        ("file", None),
        ("file/inside", Some(old)),
        ("folder/inside", None),
        ("folder", Some(old)),
        ("main", Some(old)),
    ];
    repo.open().refs().commit(&changes.map(|(name, id)| set(&format!("refs/heads/{name}"), id)), "why").unwrap();
    let expected = format!(
        "{old} refs/heads/file/inside\n{old} refs/heads/folder\n{old} refs/heads/main\n{new} refs/heads/packed\n{} refs/tags/kept\n{new} refs/tags/kept^{{}}",
        repo.id("kept")
    );
    assert_eq!(repo.git("show-ref -d").text(), expected);
    assert_eq!((repo.git("reflog -1 --format=%gs HEAD").text(), repo.id("main@{1}")), ("why".into(), new.to_string()));
    repo.assert_sound();
}

#[test]
fn one_obstacle_stops_every_update() {
    let (repo, old, new) = repository();
    let before = repo.refs();
    repo.write(".git/refs/heads/locked.lock", "");
    for (obstacle, message) in [
        (set("refs/heads/locked", Some(new)), "locked.lock exists"),
        (set("refs/heads/main/below", Some(new)), "refs/heads/main is in the way"),
        (set("refs/heads/fresh/below", Some(new)), "refs/heads/fresh is in the way"),
        (set("refs/heads", Some(new)), "is in the way"),
        (Update { expected: Expected::Value(Some(old)), ..set("refs/heads/main", None) }, "changed meanwhile"),
    ] {
        let error = repo.open().refs().commit(&[set("refs/heads/fresh", Some(old)), obstacle], "").unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
        assert_eq!((repo.refs(), repo.list(".git/refs/heads", ".lock").len()), (before.clone(), 1));
    }
}

#[test]
fn no_update_is_lost_beside_a_running_git() {
    let (repo, old, new) = repository();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for round in 0..25 {
                repo.git(&format!("update-ref refs/heads/git/{round} {old}")).ok();
                repo.git("pack-refs --all");
            }
        });
        let opened = repo.open();
        for round in 0..60 {
            let updates = [
                set(&format!("refs/heads/ours/{round}"), Some(new)),
                set("refs/heads/flip", Some(if round % 2 == 0 { old } else { new })),
            ];
            opened.refs().commit(&updates[..1 + round % 3 / 2], "").unwrap();
            assert_eq!(opened.refs().resolve(&updates[0].name).unwrap(), Some(new));
        }
    });
    assert_eq!((repo.refs().lines().count(), repo.id("flip")), (25 + 60 + 2, new.to_string()));
}
