use crate::support::{Place, commit, inline, places};

#[test]
fn files_equal_those_of_a_clone_and_the_status_is_clean() {
    let attributes =
        "*.bat eol=crlf\n*.id ident\n*.up filter=upper\n*.utf16 working-tree-encoding=UTF-16LE\n[attr]dos eol=crlf\n";
    let files = [
        (".gitattributes", attributes),
        ("run.bat", "a\nb\n"),
        ("v.id", "$Id$\n"),
        ("loud.up", "quiet\n"),
        ("wide.utf16", "é\n"),
        ("sub/.gitattributes", "*.bat -eol\n*.txt dos\n"),
        ("sub/unix.bat", "a\n"),
        ("sub/x.txt", "a\n"),
        ("x.txt", "a\n"),
        ("tab\there", ""),
    ];
    let others = format!(
        "M 755 inline bin/run\ndata 0\nM 120000 inline link\ndata 3\nsub\nM 160000 {} module\n",
        "1".repeat(40)
    );
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    place.write(".gitconfig", "[filter \"upper\"]\nsmudge = tr a-z A-Z\nclean = tr A-Z a-z\n");
    place.imported(
        "--bare source",
        commit("main", &(files.map(|(path, content)| inline(path, content)).concat() + &others)),
    );
    place.git("clone -q source theirs").ok();
    place.ferry("convert source ours").ok();
    let (ours, theirs) = (place.at("ours"), place.at("theirs"));
    for (path, _) in files {
        assert_eq!(ours.read(path), theirs.read(path), "{path}");
    }
    assert_eq!(ours.read("loud.up"), b"QUIET\n");
    // Unlike `status`, this trusts the index and does not refresh it.
    assert_eq!(ours.git("diff-files --name-only").text(), "");
    assert_eq!(ours.git("status --porcelain").text(), "");
    assert_eq!(ours.git("ls-files --stage").text(), theirs.git("ls-files --stage").text());
}

#[test]
fn no_path_leaves_the_work_tree_or_enters_dot_git() {
    let place = Place::new();
    let source = place.init("--bare source");
    std::fs::create_dir(place.path.join("outside")).unwrap();
    let (blob, link) =
        (source.object("blob", "planted"), source.object("blob", place.path.join("outside").to_str().unwrap()));
    let inner = source.tree(&[("100644", "planted", &blob)]);
    let mut entries: Vec<(&str, &str, &str)> =
        ["..", ".GIT", ".git", ".git.", ".g\u{200c}it", "GIT~1"].map(|name| ("40000", name, &inner[..])).into();
    entries.extend([
        ("100644", "../planted", &blob[..]),
        ("100644", "fine", &blob),
        ("120000", "twice", &link),
        ("40000", "twice", &inner),
    ]);
    source.commit_tree(&source.tree(&entries));
    let report = place.ferry("convert --json source out").json();
    assert_eq!(places(&report, "not-checked-out").lines().count(), 7, "{report}");
    assert_eq!(place.list("out", ""), ["out/.git", "out/fine", "out/twice"]);
    assert_eq!(
        (place.list("", ""), place.list("outside", "")),
        (vec!["out".into(), "outside".into(), "source".into()], vec![])
    );
    assert!(!place.has("out/.git/planted"));
}
