//! `--skip-damaged`.

use super::*;

/// Three changesets, each with a text that is stored whole, so that damage to it does not spread.
fn three_changesets() -> (Place, Place) {
    let (source, place) = repository("[format]\nrevlog-compression = none\nmaxchainlen = 1");
    source.hg_all("put --message first a=one b=one; put --message needle a=needle c=two; put --message third a=three");
    (source, place)
}

/// Changes the first byte of `needle`, and returns the sound file.
fn damage(source: &Place, path: &str, needle: &str) -> Vec<u8> {
    let sound = source.read(path);
    let mut bytes = sound.clone();
    bytes[sound.find(needle).unwrap()] ^= 1;
    source.write(path, bytes);
    sound
}

#[test]
#[ignore = "needs Mercurial"]
fn a_damaged_file_revision_is_left_out_and_a_repair_is_not_passed_over() {
    let (source, place) = three_changesets();
    let sound = damage(&source, ".hg/store/data/a.i", "needle");
    place.ferry("convert source out.git").fails(1, "--skip-damaged");
    let (git, report) = converted(&place, "source", "out.git", "--skip-damaged");
    assert_eq!(["main~2", "main~", "main"].map(|it| git.files(it)), ["a b", "b c", "a b c"]);
    assert!(places(&report, "damaged").contains("the file a, revision 1"));
    assert!(place.ferry("verify source out.git --json").text().contains("the damaged revisions of a"));

    source.write(".hg/store/data/a.i", sound);
    place.ferry("convert source out.git").fails(1, "the file a differs");
}

#[test]
#[ignore = "needs Mercurial"]
fn a_changeset_that_is_damaged_or_has_a_damaged_manifest_is_bypassed() {
    let (source, place) = three_changesets();
    for (log, needle) in [("00changelog", "needle"), ("00manifest", "c\0")] {
        let path = format!(".hg/store/{log}.i");
        let sound = damage(&source, &path, needle);
        place.ferry(&format!("convert source {log}.git")).fails(1, "--skip-damaged");
        let (git, _) = converted(&place, "source", &format!("{log}.git"), "--skip-damaged");
        assert_eq!(git.story("main"), "first:a+b third:a+c");

        source.write(&path, sound);
        place.ferry(&format!("convert source {log}.git")).fails(1, "would rewrite");
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn any_damage_gives_a_result_that_verifies_or_an_error_without_the_option() {
    let (source, place) = repository("");
    source.hg_all("put a=one b/c=two; put a=three; put --parent 0 b/c d=four; update -q; tag v1; bookmark -r 1 mark");
    let files = ["store/00changelog.i", "store/00manifest.i", "store/data/a.i", "store/data/~2ehgtags.i", "bookmarks"];
    let mut results = 0;
    for seed in seeds(50) {
        let mut random = fastrand::Rng::with_seed(seed);
        let path = format!(".hg/{}", files[seed as usize % files.len()]);
        let sound = source.read(&path);
        let mut bytes = sound.clone();
        let at = random.usize(1..bytes.len());
        if random.u8(..4) == 0 {
            bytes.truncate(at);
        } else {
            bytes[at] ^= 1 << random.u8(..8);
        }
        source.write(&path, bytes);
        let ran = place.ferry(&format!("convert source {seed}.git --skip-damaged"));
        if ran.code == 0 {
            place.ferry(&format!("verify source {seed}.git")).ok();
            results += 1;
        } else {
            assert!(!ran.stderr.contains("--skip-damaged"), "seed {seed}: {ran:?}");
        }
        source.write(&path, sound);
    }
    assert!(results > 40, "{results}");
}

#[test]
#[ignore = "needs Mercurial"]
fn a_bundle_that_is_cut_short_gives_the_revisions_before_the_cut() {
    let (source, place) = repository("");
    let mut random = fastrand::Rng::with_seed(1);
    source.write("a", "one");
    source.write("z", Vec::from_iter((0..20_000).map(|_| random.u8(..))));
    source.hg("commit --addremove --message first");
    for kind in ["none-v1", "gzip-v1", "none-v2", "gzip-v2"] {
        source.hg(&format!("bundle --all --type {kind} ../whole.hg"));
        let whole = place.read("whole.hg");
        place.write("cut.hg", &whole[..whole.len() / 2]);
        place.ferry(&format!("convert cut.hg {kind}.git")).fails(1, "--skip-damaged");
        let (git, report) = converted(&place, "cut.hg", &format!("{kind}.git"), "--skip-damaged");
        assert_eq!(git.files("main"), "a");
        assert!(places(&report, "damaged").contains("cut short"));
        place.ferry(&format!("convert whole.hg {kind}.git")).fails(1, "would rewrite");

        place.write("cut.hg", &whole[..100]);
        assert!(!place.ferry("convert cut.hg none.git").fails(1, "cut.hg").stderr.contains("--skip-damaged"));
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn a_bundle_that_has_lost_its_phases_publishes_no_secret() {
    let (source, place) = repository("");
    source.hg_all("put a=one; put b=two; phase --force --secret -r 1");
    source.hg("bundle --all --type none-v2;phases=yes ../whole.hg");
    let whole = place.read("whole.hg");
    place.write("cut.hg", &whole[..whole.find("PHASE-HEADS").unwrap()]);
    let (git, report) = converted(&place, "cut.hg", "out.git", "--skip-damaged");
    assert!(git.refs().is_empty() && codes(&report).contains(&"hg-secret"));
}
