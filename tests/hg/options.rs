//! The translations, and the report's word on each.

use super::*;

#[test]
#[ignore = "needs Mercurial"]
fn each_option_is_named_where_it_would_matter() {
    let (source, place) = repository("");
    source.hg_all("put .hgignore=~$ .gitignore=own; update -q; branch stable; tag -f -r 0 v1");
    source.hg(&format!("put --extra branch=stable --message see_{:.12} .hgignore", source.node("0")));
    let (plain, report) = converted(&place, "source", "plain.git", "");
    let options = Vec::from_iter(report["findings"].as_array().unwrap().iter().filter_map(|it| it["option"].as_str()));
    assert!(["--drop-hgtags", "--gitignore", "--branch-trailer"].iter().all(|it| options.contains(it)), "{options:?}");
    assert_equal(&plain, &source);

    place
        .ferry("inspect source --write-plan plan.toml --drop-hgtags --gitignore --branch-trailer --rewrite-references")
        .ok();
    let (git, _) = converted(&place, "source", "out.git", "--plan plan.toml");
    assert_eq!(
        [git.files("stable~"), git.show("v1:.gitignore"), git.show("stable:.gitignore")],
        [".gitignore .hgignore", "own\n*~", "own"]
    );
    let messages = ["main", "stable"].map(|name| git.git(&format!("log -1 --format=%B {name}")).text());
    assert_eq!(messages, ["put".into(), format!("see {}\n\nBranch: stable", git.id("main"))]);
}

#[test]
#[ignore = "needs Mercurial"]
fn git_ignores_what_mercurial_ignores() {
    let patterns = r"\.o$ ^b/ a/.*\.o$ (^|/)b$ ^[^/]*\.c$ b\..$ ^a/[a-c]\.(c|o)$ a.*o ^a/b?/?c b/a ^.+/c$ \d{1,2} [^a-z/.]$ ^(a/)?b$
        glob:*.o glob:b/ glob:a/*.c glob:**.c glob:a/** glob:a/**/c glob:a**o glob:{b,c}.{o,c} glob:[!a].? glob:[^a].c
        rootglob:b rootglob:*/b rootglob:**/c glob:./a/b glob:\#* glob:!* re:\#";
    let (source, place) = repository("");
    let names = ["b.c", "b.o", "a.c", "c", "#1", "!"];
    let paths: Vec<String> = ["", "a/", "b/", "a/b/", "b/a/", "a/b/a/"]
        .iter()
        .flat_map(|folder| names.map(|name| format!("{folder}{name}")))
        .collect();
    paths.iter().for_each(|path| source.write(path, ""));
    let mut expected = Vec::new();
    for pattern in patterns.split_whitespace() {
        source.write(".hgignore", pattern);
        source.hg(&format!("put .hgignore={pattern}"));
        expected.push((pattern, source.hg("status --ignored --no-status --exclude .hgignore").text()));
    }
    let (git, report) = converted(&place, "source", "out", "--gitignore");
    assert!(!codes(&report).contains(&"hg-ignore-pattern"), "{report:#}");
    paths.iter().for_each(|path| git.write(path, ""));
    for (pattern, ignored) in expected.into_iter().rev() {
        let ours = git.git("ls-files --others --ignored --exclude-standard").text();
        assert_eq!(ours, ignored, "{pattern} as {}", git.show("HEAD:.gitignore"));
        git.git("checkout -q HEAD~");
    }
    source.hg("put .hgignore=^a+$");
    assert!(places(&converted(&place, "source", "more.git", "--gitignore").1, "hg-ignore-pattern").ends_with(": ^a+$"));
}

#[test]
#[ignore = "needs Mercurial"]
fn subrepositories_become_submodules_and_go_when_they_are_removed() {
    let (source, place) = repository("[subrepos]\ngit:allowed = yes");
    let (library, tool) = (source.at("library"), source.init("tool"));
    tool.git("commit -q --allow-empty -m tool").ok();
    source.hg("init library");
    library.hg_all("put a=0; update -q");
    source.write(".hgsub", "# both kinds\nlibrary = library\ntool = [git]https://example.invalid/tool.git\n");
    source.hg_all("add .hgsub; commit -m one");
    let (converted_library, _) = converted(&place, "source/library", "library.git", "");
    library.hg_all("put a=1; update -q");
    source.hg("commit -m two");
    source.hg_all("remove .hgsub; commit -m three; put library/a=own");

    assert!(places(&converted(&place, "source", "plain.git", "").1, "hg-subrepository").contains("library"));
    place.ferry("convert source behind.git --submodule-map library.git").fails(1, &library.node("1"));
    place
        .ferry("convert source behind.git --skip-unmapped --submodule-url libary=x")
        .fails(2, "there are: library, tool");
    let (_, report) = converted(&place, "source", "behind.git", "--submodule-map library.git --skip-unmapped");
    assert!(places(&report, "hg-subrepository-unmapped").ends_with(&library.node("1")));

    converted(&place, "source/library", "library.git", "");
    place.write("library.map", converted_library.ferry("map").text().replace('\n', "\r\n"));
    let (git, _) =
        converted(&place, "source", "out", "--submodule-map library.map --submodule-url library=../library.git");
    let links = ["main~3:library", "main~2:library", "main~2:tool"].map(|name| git.id(name));
    assert_eq!(links, [converted_library.id("main~"), converted_library.id("main"), tool.id("main")]);
    assert_eq!([git.files("main~"), git.files("main")], ["", "library/a"]);
    git.git("checkout -q main~2").ok();
    git.git("-c protocol.file.allow=always submodule -q update --init library").ok();
    assert_eq!(git.read("library/a"), b"1");
}
