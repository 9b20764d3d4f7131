use git_ferry_core::revision::History;

use crate::support::random_stream::{PLAIN, random_stream};
use crate::support::{Place, commit, inline};

#[test]
fn names_resolve_as_in_git() {
    let place = Place::new();
    let extra = commit("main", &format!("merge refs/heads/side\n{}", inline("dir/file", "x")));
    place.imported("origin", random_stream(4, PLAIN) + &extra);
    place.git("clone -q origin repo").ok();
    let repo = place.at("repo");
    for command in [
        "tag -a -m note release HEAD^",
        "checkout -q side",
        "commit -q --allow-empty -m wanted{1}",
        "checkout -q main",
        "tag side main~2",
    ] {
        repo.git(command).ok();
    }
    let (full, described) = (repo.id("HEAD"), repo.git("describe --long --match=release").text());
    let names = "HEAD @ main heads/main refs/heads/main origin origin/side side heads/side nothing config HEAD^ HEAD^2 HEAD^9 HEAD^0 HEAD~ \
        HEAD~3 HEAD~999 HEAD^^2~1 @^2^ release release^0 release^{} release^{tag} release^{commit} release^{tree} release^{blob} release^{object} \
        release~1 HEAD^{what} HEAD: HEAD:dir HEAD:dir/ HEAD:dir/file HEAD:nothing HEAD:dir/file/x HEAD^2:  :dir/file :0:dir/file :2:dir/file \
        :/wanted :/^commit.1[0-9] :/!-commit heads/side^{/wanted.1} heads/side^{/w.*}~1 HEAD^{/absent} @{-1} @{-2} @{-9} @{-1}^ @{u} main@{upstream} \
        side@{U} @{push} @{-1}@{u} @{0} HEAD@{1} HEAD@{2} HEAD@{99} heads/side@{1} heads/side@{now} heads/side@{2001-01-01} HEAD^x HEAD~-1 abc";
    let opened = repo.open();
    let history = History::shown(&opened).unwrap();
    for name in
        names.split_whitespace().chain([&full[..], &full[..7], &full[..9].to_uppercase(), &full[..3], &described])
    {
        let theirs = repo.git(&format!("rev-parse --verify -q {name}"));
        let ours = history.resolve(name.as_bytes()).ok().flatten().map(|id| id.to_string());
        assert_eq!(ours, (theirs.code == 0).then(|| theirs.text()), "{name}");
    }
}

#[test]
fn a_short_id_is_settled_by_its_use_or_refused() {
    let repo = Place::new().imported("repo", commit("main", ""));
    let id = repo.id("main");
    let is_alike = |text: &String| {
        git_ferry_core::HashKind::Sha1.id_of(git_ferry_core::object::Kind::Blob, text.as_bytes()).to_string()[..4]
            == id[..4]
    };
    repo.object("blob", (0..).map(|number: u32| number.to_string()).find(is_alike).unwrap());
    let opened = repo.open();
    let resolve = |name: String| History::shown(&opened).unwrap().resolve(name.as_bytes());
    assert!(resolve(id[..4].into()).unwrap_err().to_string().contains("ambiguous"));
    assert_eq!(resolve(format!("{}^0", &id[..4])).unwrap().unwrap().to_string(), id);
}
