//! Series that quilt applies, although Git would not.

use super::*;

const HEADER: &str = "From: Ann Lee <ann@example.invalid>\nSubject: Change\n\n";
const SPELL_FIVE: &str = "--- a/dir/file\n+++ b/dir/file\n@@ -5,3 +5,3 @@\n line 4\n-line 5\n+five\n line 6\n";
const NEEDS_FUZZ: &str = "--- a/dir/file\n+++ b/dir/file\n@@ -5,3 +5,3 @@\n other\n-line 5\n+five\n line 6\n";

/// A patch, the options after its name, and the one replacement that it makes in `dir/file`.
struct Sample {
    options: &'static str,
    diff: &'static str,
    from: &'static str,
    to: &'static str,
}

const fn spelling_five(options: &'static str, diff: &'static str) -> Sample {
    Sample { options, diff, from: "line 5\n", to: "five\n" }
}

const SAMPLES: [Sample; 16] = [
    spelling_five("", "--- a/dir/file\n+++ b/dir/file\n@@ -5,3 +5,3 @@\n line 4\n-line 5\n+five\n line 6"),
    spelling_five("", "--- a//./dir/file\n+++ b//./dir/file\n@@ -6 +6 @@\n-line 5\n+five\n"),
    spelling_five("", "--- a/dir/file Mon May  4 10:00:00 1998\n+++ b/dir/file (mine)\n@@ -6 +6 @@\n-line 5\n+five\n"),
    spelling_five(
        "",
        "*** a/dir/file\n--- b/dir/file\n***************\n*** 5,7 ****\n  line 4\n! line 5\n  line 6\n\
         --- 5,7 ----\n  line 4\n! five\n  line 6\n",
    ),
    spelling_five("", "Index: a/dir/file\n6c6\n< line 5\n---\n> five\n"),
    spelling_five("", NEEDS_FUZZ),
    spelling_five("", "--- a/dir/file\n+++ b/dir/mended\n@@ -6 +6 @@\n-line 5\n+five\n"),
    spelling_five("", "--- a/dir/f\n+++ b/dir/file\n@@ -1,3 +1,3 @@\n line 4\n-line 5\n+five\n line 6\n"),
    spelling_five("", "  --- a/dir/file\n  +++ b/dir/file\n  @@ -6 +6 @@\n  -line 5\n  +five\n"),
    spelling_five("", "--- a/dir/file\n+++ b/dir/file\n@@ -5,3 +5,3 @@\n line 4\n-line 5\n+five\n"),
    spelling_five(
        "",
        "Index: a/dir/file\n--- a/dir/file\t(revision 1)\n+++ a/dir/file\t(working copy)\n@@ -6 +6 @@\n-line 5\n+five\n",
    ),
    spelling_five("-p0 -R # why", "--- dir/file\n+++ dir/file\n@@ -6 +6 @@\n-five\n+line 5\n"),
    spelling_five("-p2 --fuzz=0", "--- x/a/dir/file\n+++ x/b/dir/file\n@@ -6 +6 @@\n-line 5\n+five\n"),
    spelling_five("-l", "--- a/dir/file\n+++ b/dir/file\n@@ -6 +6 @@\n-line \t5\n+five\n"),
    Sample {
        options: "",
        diff: "--- a/dir/file\n+++ b/dir/file\n@@ -3,0 +4 @@\n+new\n",
        from: "line 2\n",
        to: "line 2\nnew\n",
    },
    Sample {
        options: "",
        diff: "--- a/dir/file\n+++ b/dir/file\n@@ -1 +1,2 @@\n-line 2\n+two\n+2\n@@ -2,0 +4 @@\n+new\n",
        from: "line 2\nline 3\n",
        to: "two\n2\nline 3\nnew\n",
    },
];

/// A repository beside a series of these patches, each with the options for its line.
fn beside_series(place: &Place, patches: &[(&str, &str)]) -> Place {
    let mut series = String::from("# A comment\n");
    for (number, (options, text)) in patches.iter().enumerate() {
        place.write(&format!("patches/{number}.patch"), text);
        series += &format!("{number}.patch {options}\n");
    }
    place.write("patches/series", series);
    let repo = place.init("repo");
    commit_files(&repo, "start", &[("dir/file", &numbers(0..10))]);
    repo
}

#[track_caller]
fn assert_samples(apply: impl Fn(&Place)) {
    for sample in &SAMPLES {
        let place = Place::new();
        let repo = beside_series(&place, &[(sample.options, &format!("{HEADER}{}", sample.diff))]);
        apply(&repo);
        let expected: String = numbers(0..10).replace(sample.from, sample.to);
        assert_eq!(String::from_utf8_lossy(&repo.read("dir/file")), expected, "{}", sample.diff);
    }
}

#[test]
fn patches_apply_by_the_rules_of_gnu_patch() {
    assert_samples(|repo| {
        repo.ferry("am ../patches").ok();
        assert_eq!(repo.git("log -1 --format=%B").text(), "Change");
    });
}

#[test]
#[ignore = "needs quilt"]
fn quilt_agrees_on_the_samples() {
    assert_samples(|repo| drop(repo.with("QUILT_PATCHES", "../patches").tool("quilt", "--quiltrc - push -a", "").ok()));
}

#[test]
fn fuzz_is_reported_and_can_be_forbidden() {
    let patch: String = format!("{HEADER}{}", NEEDS_FUZZ);
    let place = Place::new();
    let said: String = beside_series(&place, &[("", &patch)]).ferry("am ../patches").ok().stderr;
    assert!(said.contains("hunk #1 of 'dir/file' fits only with fuzz 1"), "{said}");
    let place = Place::new();
    beside_series(&place, &[("-F 0", &patch)]).ferry("am ../patches").fails(128, "does not apply");
}

#[test]
fn a_change_that_the_description_swallows_is_reported() {
    let patch: String = format!("{HEADER}Binary files a/logo and b/logo differ\n{SPELL_FIVE}");
    let place = Place::new();
    let said: String = beside_series(&place, &[("", &patch)]).ferry("am ../patches").ok().stderr;
    assert!(said.contains("0.patch: line 4: the patch does not carry this change"), "{said}");
}

#[test]
fn the_series_decides_the_order_and_not_the_subjects() {
    let mail = |id: u32, tag: &str, old: &str, new: &str| {
        format!(
            "From: A <a@example.invalid>\nMessage-ID: <{id}@example.invalid>\nSubject: {tag} {new}\n\n\
             --- a/dir/file\n+++ b/dir/file\n@@ -1 +1 @@\n-{old}\n+{new}\n"
        )
    };
    let mails =
        [mail(1, "[PATCH 3/7]", "line 0", "x"), mail(2, "[PATCH 1/7]", "x", "y"), mail(3, "Re: [PATCH]", "y", "z")];
    let place = Place::new();
    let repo = beside_series(&place, &[("", &mails[0]), ("", ""), ("", &mails[1]), ("", &mails[2])]);
    assert!(repo.ferry("am ../patches").ok().stderr.contains("1.patch is empty"));
    assert_eq!(repo.git("log --format=%s").text(), "z\ny\nx\nstart");
}

#[test]
fn descriptions_keep_their_authors_and_fields() {
    for (description, expected) in [
        ("From: Ann Lee\nSubject: Title\n\n", "Ann Lee||Title"),
        ("Description: Title\nAuthor: Ann Lee\n", "Ann Lee||Title"),
        ("# Description: Title\n# Author: Ann <ann@example.invalid>\n", "Ann|ann@example.invalid|Title"),
        (
            "Description: Title\nAuthor: Ann <ann@example.invalid>, Bob <bob@example.invalid>\nDate: spring\n",
            "Ann|ann@example.invalid|Title\n\nAuthor: Ann <ann@example.invalid>, Bob <bob@example.invalid>",
        ),
        (
            "From: Ann <ann@example.invalid>\nSubject: Title\nOrigin: upstream\nBug-Debian: 12\n\nWhy.\n",
            "Ann|ann@example.invalid|Title\n\nWhy.\n\nOrigin: upstream\nBug-Debian: 12",
        ),
    ] {
        let place = Place::new();
        let repo = beside_series(&place, &[("", &format!("{description}{SPELL_FIVE}"))]);
        repo.ferry("am ../patches").ok();
        assert_eq!(repo.git("log -1 --format=%an|%ae|%B").text(), expected);
        repo.assert_sound();
    }
}
