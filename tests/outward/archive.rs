use bstr::ByteSlice;

use super::random_source;
use crate::support::{Place, assert_same, commit, inline, seeds};

fn project(place: &Place) -> Place {
    let (deep, long) = ("folder-with-a-long-name/".repeat(5), "n".repeat(120));
    let format = "%H %h %T %t %P %p%n%an %ae %al %aN %ad %aD %at %ai %aI %as %cn %cI %s %f %b %B%d %D %x41%% %z%+s% b%-b %(describe:match=v*)";
    let files = [
        inline(
            ".gitattributes",
            "skip* export-ignore\nhidden/ export-ignore\nsubst export-subst\n*.bat text eol=crlf\nid ident\n",
        ),
        inline("subst", &format!("$Format:{format}$ $Format:%(describe)$ $Format:%h")),
        ["skipped", "only/skip-me", "hidden/a", "run.bat", "dir/a.c", "dir/sub/b.c"]
            .map(|path| inline(path, "one\ntwo\n"))
            .concat(),
        [format!("{deep}file"), format!("{deep}{deep}file"), long.clone(), format!("{long}.d/a")]
            .map(|path| inline(&path, "long"))
            .concat(),
        inline("link", &long).replace("100644", "120000") + &inline("short", "dir").replace("100644", "120000"),
        inline("tool", &"compressible ".repeat(90_000)).replace("100644", "100755") + &inline("id", "$Id$"),
        format!("M 160000 {} module\n", "1".repeat(40)),
    ];
    let repo = place.imported("repo", commit("main", "") + &commit("main", &files.concat()));
    ["tag -a -m one v1 main~", "tag light main", "branch other", "checkout -q -f"]
        .iter()
        .for_each(|it| drop(repo.git(it).ok()));
    repo
}

#[test]
fn a_tar_has_gits_bytes() {
    let repo = project(&Place::new());
    repo.write(".gitattributes", "*.c export-ignore\n");
    let extra = format!("--prefix=a/ --add-file=tool --add-virtual-file={}:text --prefix=b- HEAD dir", "v".repeat(110));
    for (folder, arguments) in [
        ("", "archive HEAD"),
        ("", "archive --prefix=top// light"),
        ("", "archive --worktree-attributes HEAD"),
        ("", "archive --mtime=2020-02-02T02:02:02Z HEAD:dir"),
        ("", "archive HEAD *.c :!dir/sub only"),
        ("", "archive v1"),
        ("", &format!("-c tar.umask=0077 archive {extra}")),
        ("", "-c tar.umask=user -c core.autocrlf=true archive HEAD"),
        ("", "-c tar.x.command=cat archive --list"),
        ("dir", "archive HEAD"),
        ("dir", "archive HEAD sub ../dir/a.c"),
    ] {
        assert_same(&repo.at(folder).ferry(arguments).bytes(), &repo.at(folder).git(arguments).bytes(), arguments);
    }
    for seed in seeds(3) {
        let source = random_source(&Place::new(), seed, 30);
        assert_same(&source.ferry("archive main").bytes(), &source.git("archive main").bytes(), "a random tree");
    }
}

#[test]
#[ignore = "needs xz and unzip"]
fn compressed_forms_hold_the_same_files() {
    let repo = project(&Place::new());
    let tar = repo.git("archive HEAD").bytes();
    repo.ferry("archive -o out.tar.gz HEAD").ok();
    assert_eq!(repo.tool("gzip", "-d", repo.read("out.tar.gz")).bytes(), tar);
    assert_eq!(repo.ferry("archive --threads 1 --format=tgz HEAD").bytes(), repo.read("out.tar.gz"));
    let filtered = repo
        .with("PATH", &std::env::var("PATH").unwrap())
        .ferry("-c tar.tar.xz.command=xz archive --format=tar.xz -1 HEAD");
    assert_eq!(repo.tool("xz", "-d", filtered.bytes()).bytes(), tar);
    repo.ferry("archive -o ours.zip HEAD").ok();
    repo.git("archive -o theirs.zip HEAD").ok();
    let [ours, theirs] = ["ours", "theirs"].map(|name| {
        let comment = repo.tool("unzip", &format!("-qz {name}.zip"), "").text();
        repo.tool("unzip", &format!("-q {name}.zip -d {name}"), "").ok();
        (comment, repo.path.join(name).join("tool").metadata().unwrap().modified().unwrap(), repo.tree_in(name, ""))
    });
    assert_eq!(ours, theirs);
}

#[test]
fn submodules_come_along_when_asked() {
    let place = Place::new();
    place.imported(
        "module",
        commit(
            "main",
            &(inline("inner", "inside") + &inline("skip", "") + &inline(".gitattributes", "skip export-ignore")),
        ),
    );
    let repo = place.init("repo");
    repo.git("-c protocol.file.allow=always submodule add -q ../module lib/module").ok();
    repo.git("commit -q -m add").ok();
    let listing = repo.tool("tar", "t", repo.ferry("archive --recurse-submodules --prefix=p/ HEAD lib").bytes()).text();
    assert_eq!(listing, "p/\np/lib/\np/lib/module/\np/lib/module/.gitattributes\np/lib/module/inner");
    place.git("clone -q repo clone").ok();
    place.at("clone").ferry("archive --recurse-submodules HEAD").fails(128, "git submodule update");
}

#[test]
fn attributes_and_pathspecs_reach_into_submodules() {
    let place = Place::new();
    let files = ["code.c", "tests/case.c", "logo.xcf", "kept.xcf"].map(|path| inline(path, "")).concat();
    let rest = inline("version", "$Format:%H$") + &inline(".gitattributes", "kept.xcf -export-ignore");
    let module = place.imported("module", commit("main", &(files + &rest)));
    let repo = place.init("repo");
    repo.git("-c protocol.file.allow=always submodule add -q ../module lib/dep").ok();
    repo.write(
        ".gitattributes",
        "lib/dep/tests export-ignore\n*.xcf export-ignore\n.git* export-ignore\nversion export-subst",
    );
    repo.write("top.c", "");
    repo.git("add -A").ok();
    repo.git("commit -q -m add").ok();
    let archive = |paths: &str| repo.ferry(&format!("archive --recurse-submodules HEAD {paths}"));
    for (paths, expected) in [
        ("", "lib/ lib/dep/ lib/dep/code.c lib/dep/kept.xcf lib/dep/version top.c"),
        ("*.c", "lib/ lib/dep/ lib/dep/code.c top.c"),
        ("lib/dep/code.c", "lib/ lib/dep/ lib/dep/code.c"),
        (":!*.c", "lib/ lib/dep/ lib/dep/kept.xcf lib/dep/version"),
        (":!lib/dep", "top.c"),
    ] {
        assert_eq!(repo.tool("tar", "t", archive(paths).bytes()).text().replace('\n', " "), expected);
    }
    assert_eq!(repo.tool("tar", "xO lib/dep/version", archive("").bytes()).text(), module.id("main"));
    archive("lib/dep/absent").fails(128, "did not match");
}

#[test]
#[ignore = "needs unzip"]
fn a_zip_has_gits_text_marks_and_local_times() {
    let files = inline("text", "a\n") + &inline("nul", "\0") + &inline("marked", "a\n") + &inline("forced", "\0");
    let attributes = inline(".gitattributes", "marked -diff\nforced diff\n");
    let repo = Place::new().imported("repo", commit("main", &(files + &attributes))).with("TZ", "XXX-9");
    repo.ferry("archive -o ours.zip HEAD").ok();
    repo.git("archive -o theirs.zip HEAD").ok();
    let [ours, theirs] = ["ours", "theirs"].map(|name| {
        let details = repo.tool("unzip", &format!("-Zv {name}.zip"), "").text();
        let is_compared = |line: &&str| line.contains("apparent file type") || line.contains("DOS date/time");
        details.lines().filter(is_compared).map(str::to_owned).collect::<Vec<String>>()
    });
    assert_eq!(ours.len(), 10);
    assert_eq!(ours, theirs);
}

#[test]
fn placeholders_tell_of_encodings_grafts_and_replacements() {
    let files = inline(".gitattributes", "f export-subst") + &inline("f", "$Format:%e%d$");
    let last = commit("main", "").replace("data 7", "encoding ISO-8859-1\ndata 7");
    let repo = Place::new().imported("repo", commit("main", &files) + &last);
    repo.git("replace --graft main").ok();
    repo.write("grafts", repo.id("main") + "\n");
    let grafted = repo.with("GIT_GRAFT_FILE", "grafts");
    let text = repo.tool("tar", "xO f", grafted.ferry("archive main").bytes()).text();
    assert_eq!(text, "ISO-8859-1 (grafted, HEAD -> main, replaced)");
    assert_same(&grafted.ferry("archive main").bytes(), &grafted.git("archive main").bytes(), "the archive");
}

#[test]
fn a_level_of_two_digits_reaches_the_filter_whole() {
    let repo = project(&Place::new());
    repo.write("filter", "while read -r line; do :; done; echo $1");
    repo.run("git", &["config", "tar.x.command", "/bin/sh filter"], b"").ok();
    assert_eq!(repo.ferry("archive --format=x -19 HEAD dir").text(), "-19");
    repo.ferry("archive --format=zip -10 HEAD").fails(128, "not supported for format 'zip': -10");
}

#[test]
fn what_cannot_be_archived_is_refused() {
    let repo = project(&Place::new());
    for (arguments, code, message) in [
        ("archive", 129, "name the commit"),
        ("archive --remote=. HEAD", 129, "'--remote' is not supported"),
        ("archive --format=rar HEAD", 128, "Unknown archive format"),
        ("archive -9 HEAD", 128, "not supported for format"),
        ("archive HEAD absent", 128, "did not match"),
        ("-C dir archive HEAD ..", 128, "outside the current directory"),
        ("-c tar.x.command=false archive -o out.x HEAD", 128, "filter reported error"),
    ] {
        repo.ferry(arguments).fails(code, message);
    }
    assert!(!repo.has("out.x"));
    repo.commit_tree(&repo.tree(&[("40000", "..", &repo.tree(&[("100644", "escape", &repo.object("blob", ""))]))]));
    assert!(!repo.ferry("archive HEAD").fails(128, "invalid path").stdout.contains_str("escape"));
}
