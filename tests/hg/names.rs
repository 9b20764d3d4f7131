//! Branches, heads, tags, people and paths.

use super::*;

#[test]
#[ignore = "needs Mercurial"]
fn a_further_head_keeps_its_name_as_it_grows() {
    let (source, place) = repository("");
    source
        .hg_all("put a=0; put a=1; put --parent 0 a=2; put --parent 1 a=3; put --extra branch=old --extra close=1 a=4");
    let [first, second] = ["0", "2"].map(|start| format!("default-{:.12}", source.node(start)));
    let (git, report) = converted(&place, "source", "out.git", "");
    let heads = || [&first, &second, "main", "old"].map(|name| git.show(&format!("{name}:a")));
    assert_eq!(heads(), ["3", "2", "3", "4"]);
    assert!(places(&report, "hg-closed-head").ends_with(" of old"));
    source.hg("put --parent 2 a=5");
    let (_, report) = converted(&place, "source", "out.git", "");
    assert_eq!(heads(), ["3", "5", "5", "4"]);
    assert!(places(&report, "moved-ref").starts_with("refs/heads/main was at"));
}

#[test]
#[ignore = "needs Mercurial"]
fn the_main_line_is_the_one_that_a_clone_gets_or_the_one_that_is_named() {
    let (source, place) = repository("");
    source.hg_all("put --extra branch=trunk a=0; put --extra branch=other a=1");
    let main = |options: &str| converted(&place, "source", "out.git", options).0.show("main:a");
    assert_eq!(main(""), "0");
    source.hg_all("put a=2; put a=3; bookmark -r 1 main");
    assert_eq!(main(""), "3");
    source.hg("bookmark -r 2 @");
    assert_eq!([main(""), main("--main other"), place.at("out.git").show("default:a")], ["2", "1", "3"]);
    place.ferry("convert source out.git --main absent").fails(2, "there are: @, main, default, other, trunk");
}

#[test]
#[ignore = "needs Mercurial"]
fn odd_tags_are_reported() {
    let (source, place) = repository("");
    source.hg_all("put a=0; update -q; tag --local -r 0 local; tag -r 0 two_words; tag -r 0 gone; tag --remove gone");
    source.write(
        ".hgtags",
        [source.read(".hgtags"), format!("<<<<<<< local\r\n{} absent\r\n", "1".repeat(40)).into()].concat(),
    );
    source.hg("commit -m conflict");
    let (git, report) = converted(&place, "source", "out.git", "");
    assert_eq!(git.git("tag").text(), "local\ntwo_words");
    for (code, place) in
        [("hg-local-tag", "local"), ("hg-malformed-tag", "<<<<<<<"), ("hg-dangling-name", "absent on 1111")]
    {
        assert!(places(&report, code).contains(place), "{code}");
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn committers_dates_and_twins() {
    let (source, place) = repository("");
    source.hg("put --extra committer=Other_<other@example.invalid>_1600000000_-7200 --extra source=x a=0");
    source.hg_all("put --extra committer=Third_<third@example.invalid> a=1; put --extra branch=one; put --parent 1 --extra branch=two");
    source.write("a", "early");
    source.hg_all("update -qC 1; rm a; commit -u <<odd -d -86400_12345 -m early");
    let (git, report) = converted(&place, "source", "out.git", "");
    assert_equal(&git, &source);
    let expected = "odd 0 -0325,odd 0 -0325\ntester 1500000000 +0000,Third 1500000000 +0000\ntester 1500000000 +0000,Other 1600000000 +0200";
    assert_eq!(git.run("git", &["log", "--date=raw", "--format=%an %ad,%cn %cd"], b"").text(), expected);
    assert_eq!(places(&report, "twin-revision"), source.node("3"));
    assert!(places(&report, "hg-extra").starts_with("source: ") && codes(&report).contains(&"hg-rounded-date"));
}

#[test]
#[ignore = "needs Mercurial"]
fn paths_that_git_cannot_hold_are_reported_and_wait_for_their_place() {
    let (source, place) = repository("");
    source.hg_all("put both=file .git/config=x .git/HEAD=x; put both/below=1; put both=changed; put both/below; put both both/again=2");
    let (git, report) = converted(&place, "source", "out", "");
    let files = ["main~4", "main~3", "main~2", "main~", "main"].map(|revision| git.files(revision));
    assert_eq!(files, ["both", "both/below", "both/below", "both", "both/again"]);
    assert_eq!(git.show("main~:both"), "changed");
    assert_eq!(["forbidden-path", "path-clash"].map(|code| places(&report, code).lines().count()), [1, 2]);
}

#[test]
#[ignore = "needs Mercurial"]
fn closed_heads_become_branches_tags_or_hidden_refs() {
    let (source, place) = repository("");
    source.hg_all("put a=0; put --extra branch=old --extra close=1 a=1; put --parent 0 --extra close=1 a=2");
    source.hg("put --parent 0 a=3");
    let further = format!("default-{:.12}", source.node("0"));
    for (option, prefix) in [("", "heads"), ("--closed-heads hidden", "deleted"), ("--closed-heads tag", "tags/closed")]
    {
        let (git, report) = converted(&place, "source", "out.git", option);
        let refs = git.git("for-each-ref --format=%(refname)").text();
        let mut expected =
            ["refs/heads/main".to_owned(), format!("refs/{prefix}/old"), format!("refs/{prefix}/{further}")];
        expected.sort();
        assert_eq!(refs, expected.join("\n"));
        assert!(report.to_string().contains("--closed-heads"));
    }
    place.ferry("convert source other.git --closed-heads gone").fails(2, "must be branch, tag or hidden");
}

#[test]
#[ignore = "needs Mercurial"]
fn a_path_with_a_doubled_slash_is_where_update_puts_it() {
    let (source, place) = repository("");
    source.hg_all("put a//b=doubled; put a/b=plain; put a//b=changed; put a/b; put a//b c=other");
    let (git, report) = converted(&place, "source", "out.git", "");
    for number in 0..4 {
        source.hg_all(&format!("update -qC null; update -qC {number}"));
        assert_eq!(git.show(&format!("main~{}:a/b", 4 - number)).as_bytes(), source.read("a/b"));
    }
    assert_eq!(git.files("main"), "c");
    assert!(places(&report, "hg-empty-path-component").ends_with(": a//b"));
}

#[test]
fn a_file_that_the_first_release_left_out_stays_out_and_verify_names_it() {
    let place = Place::new();
    let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/first-release/hg-doubled-slash.tar.gz");
    place.run("tar", &["xzf", archive], b"").ok();
    let git = place.at("out.git");
    let first = git.id("main");
    let report = place.ferry("convert two.hg out.git --json").json();
    assert!(places(&report, "first-release-fault").contains("a/b"));
    assert_eq!([git.id("main~"), git.files("main")], [first, "a/b c".into()]);
    place.ferry("verify two.hg out.git").fails(1, "the first release got this wrong");
}
