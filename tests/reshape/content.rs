use bstr::ByteSlice;

use super::reshaped;
use crate::support::odd_history::odd_history;
use crate::support::{Place, WHO, codes, commit, inline, places};

#[test]
fn what_is_removed_is_in_no_object() {
    let place = Place::new();
    let files = inline("conf", "key=hunter2 id=AKIA1234\n")
        + &inline("big", &"heavy ".repeat(400))
        + &inline("doomed", "by its id");
    let source = place.imported("--bare source", commit("main", &files) + &commit("main", &inline("conf", "clean")));
    source.git("tag -a -m was-hunter2 v1 main~").ok();
    source.git("notes add -m hunter2 main").ok();
    place.write("secrets", "hunter2\r\nregex:AKIA(\\d)\\d+==>KEY\\1\r\n");
    place.write("ids", format!("# blobs\n{}\n", source.id("main:doomed")));
    let before = source.all_objects();
    let (ours, report) =
        reshaped(&place, "ours", "--replace-text secrets --strip-blobs-bigger-than 1K --strip-blobs-with-ids ids");
    assert!(["hunter2", "AKIA", "heavy", "by its id"].iter().all(|gone| !ours.all_objects().contains_str(gone)));
    assert_eq!(ours.git("show v1:conf").text(), "key=***REMOVED*** id=KEY1");
    assert_eq!(ours.git("notes show main").text(), "***REMOVED***");
    assert!(places(&report, "stripped-blob").contains("big (blob") && !report.to_string().contains("hunter2"));
    assert_eq!(source.all_objects(), before);
}

#[test]
fn people_change_and_quoted_ids_follow() {
    let place = Place::new();
    let source = place.imported("--bare source", commit("main", &inline("a", "1")));
    let (first, message) = (source.id("main"), |id: &str| format!("Revert {id} ({}), not deadbeef", &id[..8]));
    let text = message(&first);
    let second = format!(
        "commit refs/heads/main\ncommitter {WHO}\ndata {}\n{text}\nfrom main^0\n{}",
        text.len(),
        inline("a", "2")
    );
    source.git_with("fast-import --quiet", second).ok();
    place.write("mailmap", "# people\nNew Name <new@example.invalid> <TESTER@example.invalid> # moved\n");
    let (ours, _) = reshaped(&place, "ours.git", "--mailmap mailmap");
    assert_eq!(
        ours.git("log -1 --format=%an/%ce/%s").text(),
        format!("New Name/new@example.invalid/{}", message(&ours.id("main~")))
    );
    assert_eq!(
        reshaped(&place, "kept.git", "--mailmap mailmap --preserve-commit-hashes").0.git("log -1 --format=%s").text(),
        text
    );
    place.write("mailmap", "\nno address\n");
    place.ferry("convert source bad.git --mailmap mailmap").fails(1, "mailmap: line 2");
}

#[test]
fn a_signature_goes_only_with_a_change() {
    let place = Place::new();
    let source = odd_history(&place, "--bare source");
    let report = place.ferry("convert source same.git --invert-paths --path absent --json").json();
    assert!(place.at("same.git").refs() == source.refs() && !codes(&report).contains(&"dropped-signature"));
    let report = place.ferry("convert source ours.git --invert-paths --path z --json").json();
    let (ours, signed) = (place.at("ours.git"), source.id("signed~"));
    assert_eq!(ours.commit_of(&signed), signed);
    assert_eq!(places(&report, "dropped-signature"), format!("commit {}\ntag signed", source.id("main")));
    assert!(!ours.git("cat-file tag signed").text().contains("SIGNATURE"));
}

#[test]
#[ignore = "needs Git LFS"]
fn git_lfs_takes_the_pointers_and_the_store() {
    let (place, large) = (Place::new(), "large\n".repeat(900));
    let files = inline("art/a b.psd", "picture")
        + &inline("data [1]", &large)
        + &inline(".gitattributes", "*.c text")
        + &inline("a.c", "code");
    place.imported("--bare source", commit("main", &files) + &commit("main", &inline("art/a b.psd", "picture 2")));
    place.git("lfs install --skip-repo").ok();
    reshaped(&place, "ours.git", "--lfs *.psd --lfs-above 2K");
    place.git(&format!("clone -q file://{} clone", place.path.join("ours.git").display())).ok();
    let clone = place.at("clone");
    clone.git("lfs fsck").ok();
    assert_eq!(clone.git("lfs ls-files -n").text(), "art/a b.psd\ndata [1]");
    assert_eq!((clone.read("art/a b.psd"), clone.read("data [1]")), (b"picture 2".into(), large.clone().into()));
    assert_eq!(clone.git("status --porcelain").text(), "");
    let ours = place.at("ours.git");
    assert!(
        !ours.all_objects().contains_str("picture") && ours.ferry("archive --lfs main").bytes().contains_str(&large)
    );

    std::fs::remove_dir_all(ours.path.join("lfs")).unwrap();
    place.ferry("verify source ours.git").fails(1, "absent or damaged");
    ours.ferry("archive --lfs main").fails(128, "git lfs fetch");
    place.ferry("convert source ours.fi --lfs *.psd").fails(2, "only a repository");
}

#[test]
#[ignore = "needs Git LFS"]
fn a_checkout_has_the_content_of_lfs_files() {
    let place = Place::new();
    place.imported("--bare source", commit("main", &inline("a.bin", "content")));
    let (ours, _) = reshaped(&place, "ours", "--lfs *.bin");
    ours.git("lfs install --local").ok();
    ours.git("lfs checkout").ok();
    assert_eq!((ours.read("a.bin"), ours.git("status --porcelain").text()), (b"content".into(), String::new()));
}

#[test]
fn rules_that_match_nothing_are_reported_and_utf_16_is_searched() {
    let place = Place::new();
    let wide = |text: &str| String::from_iter(text.chars().flat_map(|letter| [letter, '\0']));
    let source =
        place.imported("--bare source", commit("main", &(inline("d/a.reg", &wide("k=hunter2")) + &inline("b", "b"))));
    source.git("tag -a -m swordfish v1 main").ok();
    place.write("secrets", "hunter2\nhunter3\n");
    place.write("ids", "1".repeat(40));
    let options = "--replace-text secrets --strip-blobs-with-ids ids --invert-paths --path b --path-glob typo";
    let (ours, report) = reshaped(&place, "ours.git", options);
    assert_eq!(ours.git("show main:d/a.reg").text(), wide("k=***REMOVED***"));
    let idle = format!(
        "path-glob 'typo' matched nothing\nreplace-text rule on line 2 matched nothing\n\
         strip-blobs-with-ids entry {} matched nothing",
        "1".repeat(40)
    );
    assert_eq!(places(&report, "idle-rule"), idle);

    place.write("secrets", "hunter2\nswordfish\n");
    place.ferry(&format!("convert source ours.git {options}")).fails(1, "refs/tags/v1 is converted already");
    place.write("secrets", "\n");
    place.ferry("convert source new.git --replace-text secrets").fails(1, "is empty");
    place.ferry("convert source new.git --ref-rename refs/tags/v1:refs/heads/v1").fails(1, "names no commit");
}

#[test]
#[ignore = "needs Git LFS"]
fn what_the_source_has_in_lfs_comes_along() {
    let place = Place::new();
    let files = inline("a.bin", "kept") + &inline("d/b.bin", "dropped") + &inline("d/.gitattributes", "b.bin -filter");
    place.imported("--bare plain", commit("main", &files));
    let report = place.ferry("convert plain source --to bare --lfs *.bin --json").json();
    assert_eq!(places(&report, "lfs-overridden"), "d/.gitattributes");
    place.git("lfs install --skip-repo").ok();
    let place = place.with("PATH", &std::env::var("PATH").unwrap());
    assert_eq!(reshaped(&place, "copy", "").0.read("a.bin"), b"kept");
    place.write("secrets", "kept");
    let (ours, report) = reshaped(&place, "part.git", "--invert-paths --path d --replace-text secrets");
    assert_eq!(ours.tool("grep", "-rh . lfs", "").text(), "kept");
    assert!(codes(&report).contains(&"lfs-not-searched"));
    assert!(codes(&place.ferry("convert source out.hg --json").json()).contains(&"lfs-not-exported"));

    std::fs::remove_dir_all(place.path.join("source/lfs")).unwrap();
    let (ours, report) = reshaped(&place, "bereft", "");
    assert_eq!(places(&report, "lfs-object-absent").lines().count(), 2);
    assert!(ours.read("a.bin").starts_with(b"version "));
}
