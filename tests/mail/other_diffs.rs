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
    assert_applies(&place, "", &place.tool("diff", "-ruN old new", "").stdout, |_| {});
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
    assert_applies(&place, "", &copy.tool("cvs", "-q diff -uN", "").stdout, |_| {});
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
