//! `verify` reads the artifacts by itself.

use super::{converted, repository};
use crate::support::injected_bugs::{ALL_BUGS, assert_verify_catches};

#[test]
#[ignore = "needs Fossil"]
fn verify_checks_every_aspect_and_catches_injected_bugs() {
    let (work, place) = repository("");
    work.check_in("a=1 dir/b=2", "-m one --tag v1");
    work.check_in("c=3", "-m side --branch side");
    work.fossil("checkout trunk");
    work.fossil("merge side");
    work.check_in("", "-m merge --delta");
    assert_verify_catches(&place, "repo.fossil", &ALL_BUGS);
    let verdict = place.ferry("verify repo.fossil plain-sound.git --json").json();
    assert_eq!(verdict["not_checked"], serde_json::json!([]));
}

#[test]
#[ignore = "needs Fossil"]
fn tables_that_contradict_the_artifacts_are_found() {
    let (work, place) = repository("");
    let first = work.check_in("a=1", "-m one --tag v1");
    let last = work.check_in("a=2", "-m two");
    work.fossil(&format!("amend {first} -m better"));
    let row = format!("(select rid from blob where uuid = '{last}')");
    let sound = place.read("repo.fossil");
    for (number, (change, difference)) in [
        ("update tagxref set value = 'forged' where value = 'better'", "the message differs"),
        ("delete from tagxref where tagid = (select tagid from tag where tagname = 'sym-v1')", "the tag v1 has no ref"),
        (&format!("delete from event where objid = {row}; delete from plink where cid = {row}"), "not been converted"),
    ]
    .into_iter()
    .enumerate()
    {
        work.query(change);
        place.ferry(&format!("convert repo.fossil {number}.git")).ok();
        let ran = place.ferry(&format!("verify repo.fossil {number}.git --json"));
        assert!(ran.code == 1 && ran.stdout.to_string().contains(difference), "{ran:?}");
        place.write("repo.fossil", &sound);
    }
}

#[test]
#[ignore = "needs Fossil"]
fn rival_tags_new_parents_and_a_manifest_as_a_file_are_no_difference() {
    let (work, place) = repository("");
    let one = work.check_in("a/b=1 a/c=2", "-m one");
    std::fs::remove_dir_all(work.path.join("a")).unwrap();
    work.check_in("", "-m empty --delta");
    let two = work.check_in("a=file", "-m two --delta --branch side");
    let three = work.check_in("d=3", "-m three --date-override 2001-01-01T00:00:00");
    let (other, _other_place) = repository("");
    work.write("foreign", other.fossil(&format!("artifact {}", other.check_in("x=1", "-m foreign"))).bytes());
    let four = work.check_in("", "-m four");
    for comment in ["first", "second"] {
        work.fossil(&format!("tag add --raw --date-override 2040-01-01T00:00:00 comment {one} {comment}"));
    }
    work.fossil(&format!("tag add gone {two}"));
    work.fossil(&format!("tag cancel gone {two}"));
    work.fossil(&format!("amend {one} --branch early"));
    work.fossil(&format!("amend {three} --branch late"));
    work.fossil(&format!("tag add --propagate family {one}"));
    work.fossil(&format!("reparent {four} {one}"));

    let (git, _) = converted(&place, "out.git", "--branch-trailer");
    assert_eq!(git.git("tag").text(), "family");
    assert_eq!(git.id(&format!("{}~", git.commit_of(&four))), git.commit_of(&one));
    work.fossil("rebuild");
    converted(&place, "rebuilt.git", "--branch-trailer");
}
