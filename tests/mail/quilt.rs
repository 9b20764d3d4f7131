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

const SAMPLES: [Sample; 18] = [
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
    // Only the section whose header has CRLF loses it.
    Sample {
        options: "",
        diff: "--- a/dir/file\r\n+++ b/dir/file\r\n@@ -6,0 +7 @@\r\n+unix\r\n\
               --- a/dir/file\n+++ b/dir/file\n@@ -7,0 +8 @@\n+dos\r\n",
        from: "line 5\n",
        to: "line 5\nunix\ndos\r\n",
    },
    spelling_five("", "--- a/dir/file\r\n+++ b/dir/file\r\n@@ -6 +6 @@\r\n-line 5\r\n+five\r\n"),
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

#[test]
fn a_diff_is_decoded_only_if_it_is_encoded() {
    for (encoding, written, expected) in [
        ("quoted-printable", "size=10", "size=10"),
        ("quoted-printable", "size = 0x3D, end=", "size = 0x3D, end="),
        ("base64", "size=10", "size=10"),
        ("quoted-printable", "size=3D10", "size=10"),
    ] {
        let patch: String =
            format!("Content-Transfer-Encoding: {encoding}\n{HEADER}{}", SPELL_FIVE.replace("five", written));
        let place = Place::new();
        let repo = beside_series(&place, &[("", &patch)]);
        let said: String = repo.ferry("am ../patches").ok().stderr;
        assert_eq!(String::from_utf8_lossy(&repo.read("dir/file")), numbers(0..10).replace("line 5", expected));
        assert_eq!(said.contains("quilt would not"), written != expected, "{said}");
    }
}

#[test]
fn a_file_is_created_where_an_empty_one_is() {
    let creating = |path: &str| format!("{HEADER}--- /dev/null\n+++ b/{path}\n@@ -0,0 +1 @@\n+new\n");
    let place = Place::new();
    let repo = beside_series(&place, &[("", &creating("empty")), ("", &creating("dir/file"))]);
    commit_files(&repo, "empty", &[("empty", "")]);
    repo.ferry("am ../patches").fails(128, "dir/file: already exists");
    assert_eq!(repo.git("show HEAD:empty").text(), "new");
}

#[test]
fn a_description_with_crlf_leaves_the_diff_its_line_ends() {
    let patch: String = HEADER.replace('\n', "\r\n") + "--- /dev/null\n+++ b/run.bat\n@@ -0,0 +1 @@\n+dos\r\n";
    let place = Place::new();
    let repo = beside_series(&place, &[("", &patch)]);
    repo.ferry("am ../patches").ok();
    assert_eq!(repo.read("run.bat"), b"dos\r\n");
}

#[test]
fn a_git_header_that_was_edited_counts_as_it_does_for_quilt() {
    let place = Place::new();
    let scratch = place.init("scratch");
    let ids: String = format!("{}..{}", scratch.object("blob", "old\n"), scratch.object("blob", "\tnew\n"));
    let section = |path: &str, field: &str, hunk: &str| {
        format!("{HEADER}diff --git a/{path} b/{path}\n{field}\n--- a/{path}\n+++ b/{path}\n{hunk}")
    };
    let patches = [
        section("kept", "new file mode 100644", "@@ -0,0 +1 @@\n+old\n"),
        section("kept", &format!("index {ids} 100644"), "@@ -1 +1 @@\n-old\n+        new\n"),
        section("emptied", "new file mode 100644", "@@ -0,0 +1 @@\n+old\n"),
        section("emptied", "deleted file mode 100644", "@@ -1 +0,0 @@\n-old\n"),
    ];
    let repo = beside_series(&place, &patches.each_ref().map(|patch| ("", patch.as_str())));
    repo.ferry("am ../patches").ok();
    assert_eq!(repo.read("kept"), b"        new\n");
    assert_eq!(repo.read("emptied"), b"");
}
