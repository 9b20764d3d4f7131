//! Damaged repositories, with and without `--skip-damaged`.

use super::{converted, repository};
use crate::support::{Place, places};

#[test]
#[ignore = "needs Fossil"]
fn a_damaged_file_is_an_error_or_left_out() {
    let (work, place) = repository("");
    work.check_in("a=sound b=other!", "-m one");
    let sound = place.read("repo.fossil");
    for (damage, message) in [
        ("update blob set content = compress('wrong') where size = 5", "hash mismatch"),
        ("update blob set content = x'7fffffff0000' where size = 5", "artifact"),
        ("insert into delta select rid, rid from blob where size = 5", "cycle"),
    ] {
        place.write("repo.fossil", &sound);
        work.query(damage);
        let refused = place.ferry("convert repo.fossil refused.git").fails(1, message);
        assert!(refused.stderr.contains("--skip-damaged"), "{}", refused.stderr);
        let (git, report) = converted(&place, "out.git", "--skip-damaged");
        assert!(places(&report, "damaged").starts_with("a version of a, artifact "));
        assert_eq!(git.files("main"), "b");
        let verdict = place.ferry("verify repo.fossil out.git --json").json();
        assert!(verdict["not_checked"].to_string().contains("damaged"));
    }
    place.write("repo.fossil", &sound);
    place.ferry("convert repo.fossil out.git --skip-damaged").fails(1, "would rewrite");
}

#[test]
#[ignore = "needs Fossil"]
fn the_children_of_a_damaged_check_in_get_its_parents() {
    let (work, place) = repository("");
    work.check_in("a=1", "-m one");
    let second = work.check_in("b=2", "-m two --branch side");
    work.check_in("c=3", "-m three");
    // Each artifact is stored whole, so that only one is lost.
    work.query("update blob set content = compress(content(uuid)); delete from delta");
    work.query(&format!("update blob set content = compress('wrong') where uuid = '{second}'"));
    place.ferry("convert repo.fossil out.git").fails(1, "--skip-damaged");
    let (git, report) = converted(&place, "out.git", "--skip-damaged");
    assert!(places(&report, "damaged").contains(&second));
    assert_eq!([git.git("log -2 --format=%s side").text(), git.files("side")], ["three\none", "a b c"]);
}

#[test]
#[ignore = "needs Fossil"]
fn a_check_in_that_waits_for_its_baseline_is_reported() {
    let (work, place) = repository("");
    let baseline = work.check_in("a=1 b=2", "-m one --baseline");
    let orphan = work.check_in("c=3", "-m two --delta");
    work.query("update blob set content = compress(content(uuid)); delete from delta");
    work.query(&format!("update blob set size = -1, content = null where uuid = '{baseline}'"));
    place.fossil("rebuild repo.fossil");
    assert_eq!(places(&converted(&place, "out.git", "").1, "fossil-absent-check-in"), orphan);
}

#[test]
#[ignore = "needs Fossil"]
fn a_broken_database_cannot_be_skipped() {
    let (work, place) = repository("");
    work.query("drop table tagxref");
    let refused = place.ferry("convert repo.fossil out.git").fails(1, "no Fossil repository");
    assert!(!refused.stderr.contains("--skip-damaged"));
    place.write("repo.fossil", &place.read("repo.fossil")[..5000]);
    let refused = place.ferry("convert repo.fossil out.git").fails(1, "cannot be read");
    assert!(!refused.stderr.contains("--skip-damaged"));
}

#[test]
fn a_check_in_that_is_off_the_timeline_is_converted_unless_the_first_release_went_past_it() {
    let place = Place::new();
    let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/first-release/fossil-off-timeline.tar.gz");
    place.run("tar", &["xzf", archive], b"").ok();
    let (git, _) = converted(&place, "new.git", "");
    assert_eq!(git.git("log -3 --format=%s main").text(), "three\ntwo\none");

    let before = place.at("out.git").refs();
    let report = place.ferry("convert repo.fossil out.git --json").json();
    assert!(places(&report, "first-release-fault").contains("timeline"));
    assert_eq!(place.at("out.git").refs(), before);
    place.ferry("verify repo.fossil out.git").fails(1, "the first release got this wrong");
}
