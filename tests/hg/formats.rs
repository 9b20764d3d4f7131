//! Random histories, in every form that they can be stored in.

use super::*;

const STORES: [&str; 7] = [
    "",
    "[format]\nusegeneraldelta = no\nsparse-revlog = no\nrevlog-compression = zlib\nuse-share-safe = no",
    "[format]\nrevlog-compression = none\ndotencode = no\nbookmarks-in-store = yes",
    "[format]\nusefncache = no\nsparse-revlog = no",
    "[format]\nusestore = no\nuse-share-safe = no",
    "[experimental]\ntreemanifest = yes",
    "[format]\nuse-persistent-nodemap = yes\nuse-dirstate-v2 = yes\nmaxchainlen = 3\n\
     [storage]\nrevlog.persistent-nodemap.slow-path = allow\ndirstate-v2.slow-path = allow",
];

#[track_caller]
fn assert_same_names(git: &Place, source: &Place) {
    let sorted = |text: String| Vec::from_iter(std::collections::BTreeSet::from_iter(text.lines().map(String::from)));
    let mut tags = sorted(source.hg("tags -T {tag}_{node}\\n").text());
    tags.retain(|tag| !tag.starts_with("tip "));
    assert_eq!(named(git, "tags"), tags);
    let branches = named(git, "heads");
    let meant = source.hg("branches --closed -T {branch}_{node}\\n").text()
        + "\n"
        + &source.hg("bookmarks -T {bookmark}_{node}\\n").text();
    for line in meant.lines().filter(|line| ["default", "stable", "mark"].iter().any(|it| line.starts_with(it))) {
        assert!(branches.contains(&line.replace("default", "main")), "{line} in {branches:?}");
    }
    let ends = source.hg("log -r head()+bookmark() -T {node}\\n").text();
    assert_eq!(sorted(Vec::from_iter(branches.iter().map(|it| &it[it.len() - 40..])).join("\n")), sorted(ends));
}

#[test]
#[ignore = "needs Mercurial"]
fn random_histories_equal_mercurials_in_every_store_format() {
    for seed in seeds(STORES.len() as u64) {
        println!("seed {seed}");
        let (source, place) = repository(STORES[seed as usize % STORES.len()]);
        source.hg(&format!("grow {seed} 25"));
        let (continued, _) = converted(&place, "source", "continued.git", "");
        source.hg(&format!("grow {seed}+ 15"));
        assert_eq!(place.ferry("convert source continued.git --json").json()["new_commits"], 15);
        let (git, _) = converted(&place, "source", "whole.git", "");
        assert_equal(&git, &source);
        assert_same_names(&git, &source);
        source.hg("served ../served.hg");
        place.ferry("--threads 1 convert served.hg served.git").ok();
        assert_eq!([continued.everything(), place.at("served.git").everything()], [git.everything(), git.everything()]);
        continued.assert_sound();
    }
}

#[test]
#[ignore = "needs Mercurial"]
fn every_kind_of_bundle_gives_the_ids_of_its_store() {
    let (source, place) = repository("[experimental]\nchangegroup3 = yes");
    source.hg_all("grow 1 30; bookmark -r 3 kept");
    let (git, _) = converted(&place, "source", "store.git", "");
    let kinds = "none-v1 gzip-v1 bzip2-v1 none-v2 gzip-v2;cg.version=01 bzip2-v2;cg.version=03 zstd-v2;phases=yes";
    let commands = kinds.split(' ').map(|kind| format!("bundle --all --type {kind}"));
    let others = ["debugcreatestreamclonebundle", "served --keys", "served"].map(String::from);
    for (number, command) in commands.chain(others).enumerate() {
        source.hg(&format!("{command} ../{number}.hg"));
        let (bundled, _) = converted(&place, &format!("{number}.hg"), &format!("{number}.git"), "");
        assert_eq!(bundled.map(), git.map(), "{command}");
        assert_eq!(bundled.refs() == git.refs(), command.starts_with("served"), "{command}");
    }
    source.hg("bundle --all --type none-v2;stream=v2 ../stream.hg");
    place.ferry_with("convert - piped.git", place.read("stream.hg")).ok();
    assert_eq!(place.at("piped.git").map(), git.map());

    source.hg("bundle --base 5 ../partial.hg");
    place.ferry("convert partial.hg partial.git").fails(1, "hg bundle --all --type");
}

#[test]
#[ignore = "needs Mercurial"]
fn shares_the_hg_folder_and_the_oldest_format_are_read() {
    let (source, place) = repository("");
    source.hg_all("grow 2 8; bookmark -r 3 shared");
    place.hg_all("share -U source plain; share -U --relative --bookmarks source relative");
    let (git, _) = converted(&place, "source/.hg", "store.git", "");
    assert_eq!(converted(&place, "relative", "relative.git", "").0.everything(), git.everything());
    let (plain, _) = converted(&place, "plain", "plain.git", "");
    assert!(plain.map() == git.map() && !plain.refs().contains("shared"));
    place.run("mv", &["source", "moved"], b"").ok();
    place.ferry("convert plain lost.git").fails(1, "sharedpath");

    // Without requirements, Mercurial writes as it did before 2006.
    place.write("oldest/.hg/hgrc", "");
    place.at("oldest").hg("grow 3 12");
    assert_equal(&converted(&place, "oldest", "oldest.git", "").0, &place.at("oldest"));

    place.hg("init empty");
    assert_eq!(converted(&place, "empty", "empty.git", "").1["commits"], 0);
}
