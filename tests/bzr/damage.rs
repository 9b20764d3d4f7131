//! Damaged repositories, with and without `--skip-damaged`.

use bstr::ByteSlice;

use super::{FORMATS, assert_verified, converted};
use crate::support::{Place, places, seeds};

/// The branch `b` with three commits. Gives the name of the second one's pack.
fn three_commits(place: &Place, format: &str) -> String {
    let branch = place.at("b");
    let packs = || place.list("b/.bzr/repository/packs", ".pack");
    branch.write("a", "one\n");
    branch.brz(&format!("init --format={format}; add; commit -m one"));
    let first = packs();
    branch.write("b", "two\n");
    branch.brz("add; commit -m two");
    let second = packs().into_iter().find(|pack| !first.contains(pack)).unwrap();
    branch.write("c", "three\n");
    branch.brz("add; commit -m three; tag v1");
    second.rsplit('/').next().unwrap().replace(".pack", "")
}

#[track_caller]
fn skipped(place: &Place, name: &str) -> Place {
    place.ferry(&format!("convert b {name}")).fails(1, "--skip-damaged");
    let report = place.ferry(&format!("convert b {name} --skip-damaged --json")).json();
    assert!(!places(&report, "damaged").is_empty());
    assert_verified(place, "b", name);
    place.at(name).assert_sound();
    place.at(name)
}

#[test]
#[ignore = "needs Breezy"]
fn only_what_is_damaged_is_left_out() {
    let place = Place::new();
    let pack = three_commits(&place, "2a");
    let sound = converted(&place, "b", "sound.git").0.refs();
    let without = |file: &str, name: &str| {
        let path = format!("b/.bzr/{file}");
        let content = place.read(&path);
        std::fs::remove_file(place.path.join(&path)).unwrap();
        let git = skipped(&place, name);
        let verdict = assert_verified(&place, "b", name);
        assert!(verdict["not_checked"].to_string().contains("damaged") || git.refs() == sound, "{verdict:#}");
        place.write(&path, content);
        git
    };

    let git = without(&format!("repository/indices/{pack}.tix"), "text.git");
    assert_eq!([git.git("log --format=%s main").text(), git.files("main")], ["three\ntwo\none", "a c"]);
    let git = without(&format!("repository/indices/{pack}.iix"), "inventory.git");
    assert_eq!([git.git("log --format=%s main").text(), git.files("main")], ["three\none", "a b c"]);
    let git = without(&format!("repository/packs/{pack}.pack"), "pack.git");
    assert_eq!(git.git("log --format=%s main").text(), "three\none");
    let git = without(&format!("repository/indices/{pack}.rix"), "revision.git");
    assert_eq!(git.git("log --format=%s --glob=refs/deleted").text(), "one");
    assert_eq!(without("repository/pack-names", "list.git").refs(), sound);
    assert_eq!(without("branch/last-revision", "tip.git").git("rev-list --count v1").text(), "3");

    // The source is whole again.
    place.ferry("convert b text.git --skip-damaged").fails(1, "would rewrite");
    place.ferry("convert b tip.git").ok();
    assert_eq!(place.at("tip.git").refs(), sound);
}

#[test]
#[ignore = "needs Breezy"]
fn damage_to_a_branch_never_deletes_its_converted_refs() {
    let place = Place::new();
    place.brz("init b; commit --unchanged -m one b; tag -d b v1");
    let before = converted(&place, "b", "out.git").0.refs();
    place.write("b/.bzr/branch/tags", "d2:v1");
    place.ferry("convert b out.git").fails(1, "tags are malformed");
    place.ferry("convert b out.git --skip-damaged").fails(1, "would be deleted");
    assert_eq!(place.at("out.git").refs(), before);

    assert_eq!(skipped(&place, "new.git").git("tag").text(), "");
    place.ferry("convert b new.git --skip-damaged").ok();
}

#[test]
#[ignore = "needs Breezy"]
fn any_damage_can_be_skipped_or_changes_nothing() {
    for format in &FORMATS[..2] {
        let place = Place::new();
        three_commits(&place, format);
        let expected = converted(&place, "b", "sound.git").0.refs();
        let files = [place.list("b/.bzr/repository/packs", ""), place.list("b/.bzr/repository/indices", "ix")].concat();
        let mut refusals = 0;
        for seed in seeds(54) {
            let mut random = fastrand::Rng::with_seed(seed);
            let file = &files[seed as usize % files.len()];
            let sound = place.read(file);
            let mut bytes = sound.clone();
            let at = random.usize(..bytes.len());
            if random.u8(..4) == 0 {
                bytes.truncate(at)
            } else {
                bytes[at] ^= 1 << random.u8(..8)
            }
            place.write(file, bytes);

            let name = format!("{seed}.git");
            let ran = place.ferry(&format!("convert b {name} --json"));
            if ran.code == 0 {
                let is_reported = ran.stdout.contains_str("bzr-ghost");
                assert!(is_reported || place.at(&name).refs() == expected, "seed {seed}: {ran:?}");
            } else {
                skipped(&place, &name);
                refusals += 1;
            }
            place.write(file, sound);
        }
        assert!(refusals > 27, "{refusals}");
    }
}

#[test]
#[ignore = "needs Breezy"]
fn a_repository_of_knit_files_may_lack_a_knit_or_have_an_unfinished_line() {
    let place = Place::new();
    place.write("b/kept", "no line end");
    place.write("b/lost", "two\n");
    place.at("b").brz("init --format=dirstate-with-subtree; add; commit -m one");
    let revisions = "b/.bzr/repository/revisions.kndx";
    place.write(revisions, [&place.read(revisions)[..], b"\nnext fulltext 99"].concat());
    assert_eq!(converted(&place, "b", "sound.git").0.files("main"), "kept lost");

    let knits = place.list("b/.bzr/repository/knits", "").into_iter().flat_map(|bucket| place.list(&bucket, ".knit"));
    for knit in knits.filter(|knit| knit.contains("/lost-")) {
        std::fs::remove_file(place.path.join(knit)).unwrap();
    }
    assert_eq!(skipped(&place, "out.git").files("main"), "kept");
}
