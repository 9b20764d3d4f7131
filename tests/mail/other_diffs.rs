//! The patches of diff, svn, hg, cvs and quilt, made by those programs.

use super::*;

const BEFORE: [(&str, &str); 3] = [("sub/kept", "a\nb\nc\n"), ("sub/gone", "bye\n"), ("top file", "x\ny")];

fn fill(folder: &Place) {
    BEFORE.iter().for_each(|(path, content)| folder.write(path, content));
}

fn change(folder: &Place) {
    folder.write("sub/kept", "a\nB\nc\n");
    folder.write("top file", "x\nz\n");
    folder.write("sub/new", "hello\n");
    std::fs::remove_file(folder.path.join("sub/gone")).unwrap();
}

/// A repository with the first files, and the tree that it is to get.
fn expecting(place: &Place, name: &str, more: impl Fn(&Place)) -> (Place, String) {
    let repo = place.init(name);
    commit_files(&repo, "start", &BEFORE);
    change(&repo);
    more(&repo);
    commit_files(&repo, "changed", &[]);
    let tree = repo.id("HEAD^{tree}");
    repo.git("reset -q --hard HEAD~").ok();
    (repo, tree)
}

#[track_caller]
fn assert_applies(place: &Place, options: &str, patch: &[u8], more: impl Fn(&Place)) {
    let (repo, tree) = expecting(place, &format!("repo{}", place.list("", "").len()), more);
    repo.ferry_with(&format!("apply --index {options}"), patch).ok();
    assert_eq!(repo.git("write-tree").text(), tree, "{}", String::from_utf8_lossy(patch));
    repo.ferry_with(&format!("apply --index -R {options}"), patch).ok();
    assert_eq!(repo.git("status --porcelain").text(), "");
}

#[test]
fn gnu_diff() {
    let place = Place::new().with("TZ", "America/St_Johns");
    ["old", "new"].iter().for_each(|name| fill(&place.at(name)));
    change(&place.at("new"));
    for format in ["-u", "-c", "-C0", "-cT --suppress-blank-empty"] {
        assert_applies(&place, "", &place.tool("diff", &format!("-rN {format} old new"), "").stdout, |_| {});
    }
}

#[test]
fn context_and_normal_diffs_of_random_edits() {
    for seed in crate::support::seeds(2) {
        let place = Place::new();
        for file in 0..20u64 {
            let text = |side: u64| -> String {
                let dice = |line: u64| (seed * 64 + file * 2 + side + 1).wrapping_mul(line * line + 7919) % 13;
                let line = |number: u64| match dice(number) {
                    0 => String::new(),
                    1 => format!("{number}\n\n! {side}\n"),
                    _ => format!("{number}\n"),
                };
                (0..file * 2).map(line).collect::<String>() + ["", "end", "end\n"][((file + side) % 3) as usize]
            };
            place.write(&format!("old/{file}"), text(0));
            place.write(&format!("new/{file}"), text(1));
        }
        for format in ["-c", "-C1", "-C0", "--normal"] {
            let patch = place.tool("diff", &format!("-r {format} old new"), "").stdout;
            place.tool("cp", &format!("-r old copy{format}"), "").ok();
            place.at(&format!("copy{format}")).ferry_with("apply", &patch).ok();
            place.tool("diff", &format!("-r new copy{format}"), "").ok();
        }
    }
}

#[test]
fn nothing_is_left_out_without_a_word() {
    let place = Place::new();
    let applied = "--- a/file\n+++ b/file\n@@ -1 +1 @@\n-a\n+b\n";
    for (rest, warning) in [
        ("-uncounted\n", "line 6 is beyond the counts of its hunk"),
        (" context\n+uncounted\n", "line 7 is beyond the counts of its hunk"),
        ("diff --cc other\n@@@ -1 -1 +1 @@@\n", "line 6: the combined diff"),
        ("@@ @@\n-x\n", "line 6: this part has no valid header"),
        ("text\n1c1\n< x\n---\n> y\n", "line 7: this diff names no file"),
        ("diff -e a/other b/other\n1c\ny\n.\n", "line 7: a script for ed"),
        ("diff --git a/other b/other\n", "line 6: no change follows"),
        ("Symbolic links a/l and b/l differ\n", "line 6: the patch does not carry"),
        ("=== renamed file 'x' => 'y'\n", "line 6: the patch does not carry"),
    ] {
        place.write("file", "a\n");
        let said: String = place.ferry_with("apply", format!("{applied}{rest}")).ok().stderr;
        assert!(said.contains(warning), "{said}");
        assert_eq!(place.read("file"), b"b\n");
    }
}

#[test]
#[ignore = "needs Subversion"]
fn svn_diff_in_gits_format() {
    let place = Place::new();
    place.tool("svnadmin", "create store", "").ok();
    place.tool("svn", &format!("checkout file://{}/store copy", place.path.display()), "").ok();
    let copy = place.at("copy");
    let shell = |script: &str| drop(with_programs(&copy).run("sh", &["-ec", script], b"").ok());
    shell(
        r"mkdir dir; seq 9 >dir/inner; seq 5 >moved; seq 4 >model; echo x >tool; echo r >replaced; : >empty
        printf '\0a' >binary; printf '\0b' >binary-gone; printf '\0c' >binary-moved; ln -s model link
        svn add *; svn commit -m start; svn update; svn export . ../repo",
    );
    shell(
        r"svn mv moved arrived; echo 6 >>arrived; svn cp model replica; echo 5 >>model; svn mv dir other-dir
        svn mv binary-moved binary-arrived; printf '\0d' >binary; svn rm binary-gone empty replaced; ln -sfn tool link
        printf '\0e' >binary-new; : >empty-new; echo s >replaced; ln -s tool link-new; mkdir folder
        svn add binary-new empty-new replaced link-new folder; svn propset svn:executable on tool binary
        svn propset svn:ignore x . folder; svn propset note x model; svn export . ../expected; rmdir ../expected/folder",
    );
    let patch: Vec<u8> = copy.tool("svn", "diff --git", "").bytes();
    let repo = place.init("repo");
    let expected = place.init("expected");
    commit_files(&repo, "start", &[]);
    commit_files(&expected, "changed", &[]);

    repo.write("binary", "\0other");
    repo.ferry_with("apply", &patch).fails(1, "made from other content");
    repo.git("checkout .").ok();
    let said: String = repo.ferry_with("apply --index", &patch).ok().stderr;
    assert_eq!(repo.git("ls-files -s").text(), expected.git("ls-files -s").text());
    assert!(said.contains("svn:ignore of 'folder' is not applied"), "{said}");
}

#[test]
#[ignore = "needs Subversion"]
fn svn_diff() {
    let place = Place::new();
    place.tool("svnadmin", "create store", "").ok();
    place.tool("svn", &format!("checkout file://{}/store copy", place.path.display()), "").ok();
    let copy = place.at("copy");
    fill(&copy);
    ["add --force .", "commit -m start", "update"].iter().for_each(|command| drop(copy.tool("svn", command, "").ok()));
    let modes = |folder: &Place| {
        folder.tool("chmod", "+x sub/kept", "").ok();
        std::os::unix::fs::symlink("kept", folder.path.join("sub/link")).unwrap();
    };
    change(&copy);
    modes(&copy);
    for command in ["add sub/new sub/link", "rm sub/gone", "propset svn:executable on sub/kept"] {
        copy.tool("svn", command, "").ok();
    }
    let patch = copy.tool("svn", "diff", "").bytes();
    ["", "-p0"].iter().for_each(|options| assert_applies(&place, options, &patch, modes));
}

#[test]
#[ignore = "needs CVS"]
fn cvs_diff() {
    let place = Place::new();
    let place = place.with("CVSROOT", place.path.join("root").to_str().unwrap());
    place.tool("cvs", "init", "").ok();
    fill(&place.at("first"));
    place.at("first").tool("cvs", "import -m start module vendor start", "").ok();
    place.tool("cvs", "checkout module", "").ok();
    let copy = place.at("module");
    change(&copy);
    ["add sub/new", "remove sub/gone"].iter().for_each(|command| drop(copy.tool("cvs", command, "").ok()));
    for command in ["-q diff -uN", "-q diff -cN"] {
        assert_applies(&place, "", &copy.tool("cvs", command, "").stdout, |_| {});
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn hg_diff_and_export() {
    let place = Place::new().with("HGUSER", "Hg Tëster <hg@example.invalid>").with("HGENCODING", "utf-8");
    place.tool("hg", "init hg", "").ok();
    let hg = place.at("hg");
    fill(&hg);
    hg.tool("hg", "commit -A -m start", "").ok();
    change(&hg);
    let message = "[ABC-1] Change\n\n# Heading\n---\nMore";
    hg.run("hg", &["commit", "-A", "-m", message, "-d", "1600000000 12600"], b"").ok();
    for command in ["diff -c 1", "diff -c 1 --git"] {
        assert_applies(&place, "", &hg.tool("hg", command, "").bytes(), |_| {});
    }
    hg.write("binary", "\0\x01");
    hg.tool("hg", "commit -A -m Binary", "").ok();
    let (repo, tree) = expecting(&place, "exported", |repo| repo.write("binary", "\0\x01"));
    repo.ferry_with("am", hg.tool("hg", "export --git 1 2", "").bytes()).ok();
    assert_eq!(repo.id("HEAD^{tree}"), tree);
    assert_eq!(
        repo.git("log -1 --date=raw --format=%an|%ad|%B HEAD~").text(),
        format!("Hg Tëster|1600000000 -0330|{message}")
    );
}

#[test]
#[ignore = "needs quilt"]
fn quilt_series() {
    let place = Place::new();
    let work = place.at("work");
    fill(&work);
    work.tool("quilt", "new -p0 first.patch", "").ok();
    work.run("quilt", &["add", "sub/kept", "sub/gone", "sub/new", "top file"], b"").ok();
    change(&work);
    work.tool("quilt", "refresh", "").ok();
    work.tool(
        "quilt",
        "header -r",
        "Description: Short title\n Longer text\n .\n More\nAuthor: Q <q@example.invalid>\nForwarded: no\n",
    )
    .ok();
    ["new second.diff", "add later"].iter().for_each(|command| drop(work.tool("quilt", command, "").ok()));
    work.write("later", "x\n");
    work.tool("quilt", "refresh", "").ok();

    let (repo, tree) = expecting(&place, "repo", |repo| repo.write("later", "x\n"));
    assert!(repo.ferry("am ../work/patches").ok().stderr.contains("second.diff names no author"));
    assert_eq!(repo.id("HEAD^{tree}"), tree);
    assert_eq!(
        repo.git("log -2 --format=%an|%B").text(),
        "Tester|second\n\nQ|Short title\n\nLonger text\n\nMore\n\nForwarded: no"
    );
}

#[test]
fn stgit_series() {
    let place = Place::new();
    let source = small_series(&place);
    let stgit = source.git("show --format=%s%n%nFrom:%x20%an%x20<%ae>%nDate:%x20%aD%n%n%b--- -p --stat HEAD~2").bytes();
    place.write("export/one", stgit);
    place.write("export/list", format!("# This series applies on GIT commit {}\none\n", source.id("base")));
    let repo = receiver(&source, "repo", "base");
    repo.ferry("am ../export/list").ok();
    assert_eq!(repo.id("HEAD"), source.id("HEAD~2"));
}
