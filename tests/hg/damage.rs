//! Sources that are damaged, or that cannot be read.

use super::*;

#[test]
#[ignore = "needs Mercurial"]
fn every_kind_of_node_hash_is_checked() {
    let (source, place) = repository("[format]\nrevlog-compression = none");
    source.hg_all("put --message needle file=needle; put other=text");
    let cases = [
        ("00changelog.i", "needle", "the changelog"),
        ("data/file.i", "needle", "the file file"),
        ("00manifest.i", "\n", "the manifest"),
    ];
    for (file, needle, name) in cases {
        let path = format!(".hg/store/{file}");
        let (sound, mut bytes) = (source.read(&path), source.read(&path));
        let at = 64 + bytes[64..].find(needle).unwrap() - usize::from(needle == "\n");
        bytes[at] = if bytes[at] == b'0' { b'1' } else { b'0' };
        source.write(&path, bytes);
        let said = place.ferry("convert source out.git").fails(1, "hash mismatch").stderr;
        assert!(said.contains(&format!("{name}, revision 0")) && !place.has("out.git"), "{said}");
        source.write(&path, sound);
    }
    let changelog = source.read(".hg/store/00changelog.i");
    source.write(".hg/store/00changelog.i", &changelog[..64 + usize::from(changelog[11])]);
    place.ferry("convert source out.git").fails(1, "the changelog ends after 1 changesets");
    source.write(".hg/store/00changelog.i", changelog);
    place.run("mv", &["source/.hg/store/data/other.i", "held"], b"").ok();
    place.ferry("convert source out.git").fails(1, "the file other lacks the revision");
}

#[test]
#[ignore = "needs Mercurial"]
fn trusted_manifests_are_reported_and_still_checked_by_verify() {
    let (source, place) = repository("[format]\nrevlog-compression = none");
    source.hg("put file=text");
    let (git, report) = converted(&place, "source", "out.git", "--trust-manifests");
    assert!(codes(&report).contains(&"hg-unchecked-manifests") && git.files("main") == "file");
    let mut index = source.read(".hg/store/00manifest.i");
    (index[11], index[15]) = (index[11] + 1, index[15] + 1);
    source.write(".hg/store/00manifest.i", [&index[..index.len() - 1], b"x\n"].concat());
    place.ferry("convert source wrong.git --trust-manifests").ok();
    place.ferry("verify source wrong.git").fails(1, "hash mismatch");
}

#[test]
#[ignore = "needs Mercurial"]
fn an_unknown_requirement_is_refused_by_name() {
    let (source, place) = repository("");
    source.write(".hg/store/requires", [source.read(".hg/store/requires"), b"from-the-future\n".into()].concat());
    place.ferry("convert source out.git").fails(1, "not supported: from-the-future");
}

#[test]
#[ignore = "needs Mercurial"]
fn any_damage_gives_an_error_or_the_same_commits() {
    let (source, place) = repository("[experimental]\nchangegroup3 = yes");
    source.hg_all("put a=one b/c=two; put a=three; put --parent 0 b/c d=four; bookmark -r 1 mark");
    source.hg_all("served ../served.hg; bundle --all --type gzip-v1 ../old.hg");
    let expected = converted(&place, "source", "sound.git", "").0.map();
    let files = [
        "served.hg",
        "old.hg",
        "source/.hg/store/00changelog.i",
        "source/.hg/store/00manifest.i",
        "source/.hg/store/data/a.i",
    ];
    let mut refusals = 0;
    for seed in seeds(150) {
        let (mut random, file) = (fastrand::Rng::with_seed(seed), files[seed as usize % files.len()]);
        let (sound, mut bytes) = (place.read(file), place.read(file));
        let at = random.usize(1..bytes.len());
        if random.u8(..4) == 0 {
            bytes.truncate(at)
        } else {
            bytes[at] ^= 1 << random.u8(..8)
        }
        place.write(file, bytes);
        let ran = place.ferry(&format!("convert {} {seed}.git", file.split('/').next().unwrap()));
        refusals += ran.code;
        assert!(ran.code == 1 || expected == place.at(&format!("{seed}.git")).map(), "seed {seed}: {ran:?}");
        place.write(file, sound);
    }
    assert!(refusals > 90, "{refusals}");
}

#[test]
#[ignore = "needs Mercurial"]
fn a_censored_revision_is_empty_and_reported() {
    let (source, place) = repository("censor =");
    source.hg_all("put key=a_password_that_is_long_enough; put key=gone; censor -r 0 -t no key; bundle --all --type none-v1 ../old.hg");
    for name in ["source", "old.hg"] {
        let (git, report) = converted(&place, name, &format!("{name}.git"), "");
        assert_eq!([git.show("main~:key"), git.show("main:key")], ["", "gone"]);
        assert!(places(&report, "hg-censored").ends_with(": key"));
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn verify_finds_a_commit_that_is_not_the_sources() {
    let (source, place) = repository("");
    source.hg("put folder/file=one");
    let (git, _) = converted(&place, "source", "out", "");
    let sound = git.id("main");
    git.write("folder/file", "two");
    git.git("commit -q --amend --no-edit -a").ok();
    git.write(".git/ferry/map", git.read(".git/ferry/map").replace(sound, git.id("main")));
    place.ferry("verify source out").fails(1, "folder/file has other content than in the source");
}
