//! Settings and variables that change what `format-patch`, `apply` and `am` write.

use super::*;
use crate::support::assert_same;

#[test]
fn format_patch_heeds_what_git_heeds() {
    let place = Place::new();
    let repo = place.init("repo");
    commit_files(&repo, "start", &[("file", "a\n\nb\nc\nd\n")]);
    commit_files(&repo, "One\n\nBug #12", &[("file", "a\n\nB\nc\nd\n")]);
    repo.git(&format!("update-index --add --cacheinfo 160000,{},module", repo.id("HEAD"))).ok();
    repo.write("file", "A\n\nB\nc\nd\n");
    repo.git("add file").ok();
    repo.git_with("commit -q -F -", "Two\n\nAcked-by: Ann\n; remark\n").ok();

    let command = "format-patch --stdout -s -2 --signature=x --no-binary";
    let usual: Vec<u8> = repo.git(command).bytes();
    let compare = |repo: &Place, command: &str| {
        let expected: Vec<u8> = repo.git(command).bytes();
        assert_ne!(expected, usual, "{command}");
        assert_same(&repo.ferry(command).bytes(), &expected, command);
    };
    for setting in [
        "diff.srcPrefix=old/",
        "diff.dstPrefix=new/",
        "diff.suppressBlankEmpty=true",
        "diff.ignoreSubmodules=all",
        "core.commentChar=;",
        "trailer.separators=:#",
    ] {
        compare(&repo, &format!("-c {setting} {command}"));
    }
    compare(&repo, &format!("{command} --reverse"));
    compare(&repo, &format!("-c core.bigFileThreshold=4 {command} --ignore-submodules"));
    compare(&repo.with("GIT_DIFF_OPTS", "-u1"), command);
    assert!(repo.ferry(&format!("{command} --ignore-submodules")).ok().stderr.contains("submodule is left out"));
}

#[test]
fn the_cover_letter_lists_commits_in_the_format_given() {
    let place = Place::new();
    let repo = small_series(&place);
    let cover = |format: &str| ferry(&repo, &["format-patch", "--stdout", "base", "--commit-list-format", format]);
    assert!(cover("modern").text().contains("***\n\n[1/3] Add one\n[2/3] Add two\n[3/3] Add three\n\n file "));
    for format in ["%H %T %P %f%n%b", "%an %aE %al %cn %ad %aD %at %ai %aI %cs", "%w(12,1,3)%s %s%n%n- %x41%%"] {
        let log: Vec<u8> = repo.run("git", &["log", "--reverse", &format!("--format={format}"), "base.."], b"").bytes();
        assert!(cover(format).text().contains(&*String::from_utf8_lossy(&log)), "{format}");
    }
    cover("plain").fails(128, "'plain' is not a valid format string");
    cover("%s %GK").fails(128, "'%GK' is not supported");

    repo.git("config format.commitListFormat log:*%s").ok();
    assert!(repo.ferry("format-patch --stdout --cover-letter base").text().contains("\n*Add two\n"));
    assert!(!repo.ferry("format-patch --stdout base").text().contains("BLURB"));
}

#[test]
fn an_incomplete_line_is_an_error_where_it_is_added_to_a_file() {
    let place = Place::new();
    let repo = place.init("repo");
    repo.git("config core.whitespace incomplete-line").ok();
    let mark = "\\ No newline at end of file\n";
    let addition: String = format!("--- a/file\n+++ b/file\n@@ -1 +1,2 @@\n 1\n+2\n{mark}");
    repo.write("file", "1\n");
    repo.ferry_with("apply --whitespace=error", &addition).fails(128, "<stdin>:5: no newline at the end of file");
    repo.ferry_with("apply --whitespace=fix", &addition).ok();
    assert_eq!(repo.read("file"), b"1\n2\n");

    repo.write("file", "1\n2");
    repo.ferry_with("apply --whitespace=fix", format!("--- a/file\n+++ b/file\n@@ -1,2 +1,2 @@\n-1\n+0\n 2\n{mark}"))
        .ok();
    assert_eq!(repo.read("file"), b"0\n2");
    let link: String =
        format!("diff --git a/l b/l\nnew file mode 120000\n--- /dev/null\n+++ b/l\n@@ -0,0 +1 @@\n+file\n{mark}");
    repo.ferry_with("apply --cached --whitespace=error", link).ok();
}

#[test]
fn the_directory_is_normalized() {
    let place = Place::new();
    place.ferry_with("apply --directory=./un/../a//b/.", "--- /dev/null\n+++ b/file\n@@ -0,0 +1 @@\n+1\n").ok();
    assert_eq!(place.read("a/b/file"), b"1\n");
}

#[test]
fn a_three_way_merge_heeds_the_merge_settings() {
    let place = Place::new();
    let repo = place.init("repo");
    let text: String = numbers(0..20);
    commit_files(&repo, "start", &[("file", &text.replace('\n', "\r\n"))]);
    commit_files(&repo, "theirs", &[("file", &text.replace("line 3", "three").replace('\n', "\r\n"))]);
    place.write("mail", repo.git("format-patch -1 --stdout").bytes());
    repo.git("reset -q --hard HEAD~").ok();

    repo.git("mv file moved").ok();
    commit_files(&repo, "move", &[]);
    repo.ferry("-c merge.renames=false -c rerere.enabled=true am -3 ../mail").fails(128, "rerere.enabled");
    repo.ferry("am --abort").ok();
    repo.git("reset -q --hard HEAD~").ok();

    commit_files(&repo, "ours", &[("file", &text.replace("line 3", "drei").replace('\n', "\r\n"))]);
    repo.ferry("-c rerere.enabled=true apply -3 ../mail").fails(1, "rerere.enabled");
    repo.git("reset -q --hard HEAD~").ok();

    commit_files(&repo, "normalize", &[("file", &text), (".gitattributes", "file text\n")]);
    repo.ferry("-c merge.renormalize=true am -3 ../mail").ok();
    assert_eq!(repo.git("show HEAD:file").bytes(), text.replace("line 3", "three").as_bytes());
}

#[test]
fn all_of_a_cover_letter_is_in_the_charset_that_it_declares() {
    let place = Place::new();
    let repo = small_series(&place).with("GIT_COMMITTER_NAME", "Zoë");
    place.write("description", "Süß\n\nCafé\n");
    let flags = "--encoding=ISO-8859-1 --cover-from-description=subject --description-file=../description";
    let letter: Vec<u8> = repo.ferry(&format!("format-patch --stdout --cover-letter {flags} base")).bytes();
    for expected in [&b"?ISO-8859-1?q?Zo=EB?="[..], b"S=FC=DF", b"Caf\xe9\n"] {
        assert!(letter.windows(expected.len()).any(|part| part == expected), "{}", expected.escape_ascii());
    }
}
