//! Converting Bazaar, against Breezy itself.

mod branches;
mod damage;
mod ignore;

use std::collections::BTreeMap;

use bstr::ByteSlice;

use crate::support::injected_bugs::{ALL_BUGS, assert_verify_catches};
use crate::support::{Place, Ran, assert_same, places, seeds};

const FORMATS: [&str; 6] = ["2a", "pack-0.92", "1.14-rich-root", "1.6", "knit", "development-subtree"];

impl Place {
    /// Breezy embeds the first Python on the path, which must be the system's. `_` stands for a space.
    #[track_caller]
    fn with_breezy(&self, program: &str, arguments: &str) -> Ran {
        let place = self.with("PATH", &format!("/usr/bin:{}", std::env::var("PATH").unwrap()));
        let words: Vec<String> = arguments.split_whitespace().map(|word| word.replace('_', " ")).collect();
        let helper = (program == "python3").then_some(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/bzr_helper.py"));
        let all = Vec::from_iter(helper.into_iter().chain(words.iter().map(String::as_str)));
        place.with("BRZ_EMAIL", "Tester <tester@example.invalid>").run(program, &all, b"").ok()
    }

    #[track_caller]
    fn brz(&self, commands: &str) {
        commands.split(';').for_each(|command| drop(self.with_breezy("brz", command)));
    }
}

#[track_caller]
fn converted(place: &Place, source: &str, name: &str) -> (Place, serde_json::Value) {
    let report = place.ferry(&format!("convert {source} {name} --json")).json();
    assert_verified(place, source, name);
    place.at(name).assert_sound();
    (place.at(name), report)
}

/// Gives the verdict.
#[track_caller]
fn assert_verified(place: &Place, source: &str, name: &str) -> serde_json::Value {
    let ran = place.ferry(&format!("verify {source} {name} --json"));
    assert_eq!(ran.code, 0, "{}{}", ran.stdout, ran.stderr);
    ran.json()
}

#[track_caller]
fn assert_equal(git: &Place, place: &Place, branches: &str) {
    let (commits, reached) = (BTreeMap::from_iter(git.map()), git.git("rev-list --all --parents").text());
    let listing = place.with_breezy("python3", &format!("listing {branches}")).bytes();
    let lines: Vec<&[u8]> = listing.lines().collect();
    assert_eq!([commits.len(), reached.lines().count()], [lines.len() / 2; 2]);
    for pair in lines.chunks(2) {
        let ids = Vec::from_iter(pair[0].to_str().unwrap().split(' ').map(|id| &commits[id][..]));
        assert!(reached.lines().any(|line| line == ids.join(" ")), "{}", pair[0].as_bstr());
        let files = git.git(&format!("ls-tree -rz {}", ids[0])).bytes();
        assert_same(&files.replace("\0", "\n"), &pair[1].replace("\0", "\n"), ids[0]);
    }
}

#[test]
#[ignore = "needs Breezy"]
fn random_histories_equal_breezys_in_every_format() {
    for seed in seeds(FORMATS.len() as u64) {
        let (place, format) = (Place::new(), FORMATS[seed as usize % FORMATS.len()]);
        place.brz(&format!("init-shared-repo --format={format} repo; init --format={format} repo/trunk"));
        place.with_breezy("python3", &format!("grow {seed} 6 repo/trunk"));
        std::fs::create_dir(place.path.join("repo/work")).unwrap();
        place.brz("branch repo/trunk repo/work/side");
        converted(&place, "repo", "continued.git");
        place.with_breezy("python3", &format!("grow {seed}+ 24 repo/trunk repo/work/side"));
        let (git, _) = converted(&place, "repo", "out.git");
        assert_equal(&git, &place, "repo/trunk repo/work/side");
        assert_eq!(git.git("branch --format=%(refname:short)").text(), "main\nwork/side");
        place.brz("pack repo");
        assert_eq!(converted(&place, "repo", "continued.git").0.everything(), git.everything());
        assert_eq!(converted(&place, "repo/work/side", "side.git").0.id("main"), git.id("work/side"));
    }
}

#[test]
#[ignore = "needs Breezy"]
fn authors_bugs_ghosts_tags_and_an_uncommit() {
    for format in &FORMATS[..2] {
        let place = Place::new();
        place.brz(&format!("init --format={format} b"));
        let authors = "--author One_<one@example.invalid> --author Two_<two@example.invalid>";
        let branch = place.at("b");
        branch.brz(&format!(
            "mkdir empty; commit -m Größe_<&> {authors} --fixes lp:1 --commit-time 2020-01-02_03:04:05_+0530; tag v1"
        ));
        place.with_breezy("python3", "ghost b");
        let (git, report) = converted(&place, "b", "out.git");
        assert_equal(&git, &place, "b");
        let expected = "One,Tester,2020-01-02T03:04:05+05:30,Größe <&>\n\nFixes: https://launchpad.net/bugs/1\nCo-authored-by: Two <two@example.invalid>";
        assert_eq!(git.git("log --format=%an,%cn,%aI,%B v1").text(), expected);
        for (code, end) in
            [("bzr-ghost", ": a-ghost"), ("bzr-absent-tag", "no-such-revision"), ("empty-folder", ": empty")]
        {
            assert!(places(&report, code).ends_with(end), "{code}");
        }
        let dropped = git.id("main");
        branch.brz("uncommit --force");
        converted(&place, "b", "out.git");
        assert_eq!(
            [git.id("main"), git.git("for-each-ref --format=%(objectname) refs/deleted").text()],
            [git.id("v1"), dropped]
        );
    }
}

#[test]
#[ignore = "needs Breezy"]
fn what_cannot_be_read_is_refused_with_what_to_do() {
    let place = Place::new();
    place.brz("init --format=weave old; init b; commit --unchanged -m one b; checkout --lightweight b light; branch --stacked b stacked");
    assert!(place.ferry("convert old out.git").fails(1, "Bazaar-NG branch, format 6").stderr.contains("brz upgrade"));
    std::fs::rename(place.path.join("b"), place.path.join("moved")).unwrap();
    place.ferry("convert light out.git").fails(1, "convert its branch");
    place.ferry("convert stacked out.git").fails(1, "--unstacked");
}

#[test]
#[ignore = "needs Breezy"]
fn verify_checks_every_aspect_and_catches_injected_bugs() {
    for format in &FORMATS[..2] {
        let place = Place::new();
        place.write("repo/trunk/file", "one\n");
        place.brz(&format!("init-shared-repo --format={format} repo; init --format={format} repo/trunk"));
        let trunk = place.at("repo/trunk");
        trunk.brz("add; commit -m one; branch . ../side; commit --unchanged -m two ../side");
        trunk.brz("merge ../side; commit -m merge; tag v1");
        assert_verify_catches(&place, "repo", &ALL_BUGS);
        assert_eq!(assert_verified(&place, "repo", "plain-sound.git")["not_checked"], serde_json::json!([]));
    }
}

#[test]
#[ignore = "needs Breezy"]
fn the_main_line_stays_the_one_that_was_first_chosen() {
    let place = Place::new();
    place.brz(
        "init-shared-repo repo; init repo/a; commit --unchanged -m one repo/a; branch repo/a repo/b; tag -d repo/a v1",
    );
    let (git, _) = converted(&place, "repo", "out.git");
    place.brz("commit --unchanged -m two repo/b; tag --delete -d repo/a v1");
    assert!(places(&converted(&place, "repo", "out.git").1, "moved-ref").starts_with("refs/tags/v1 is deleted"));
    assert_eq!(git.id("main"), git.id("b~"));
}
