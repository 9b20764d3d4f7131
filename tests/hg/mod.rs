//! Converting Mercurial, against Mercurial itself.

mod audit;
mod damage;
mod formats;
mod large;
mod names;
mod options;
mod skipping;
mod transactions;
mod visibility;

use std::collections::BTreeMap;

use bstr::ByteSlice;
use serde_json::Value;

use crate::support::{FERRY, Place, Ran, assert_same, codes, places, seeds};

impl Place {
    /// `arguments` are split at spaces, but not at `_`, which then becomes one.
    #[track_caller]
    fn hg(&self, arguments: &str) -> Ran {
        let words: Vec<String> = arguments.split_whitespace().map(|word| word.replace('_', " ")).collect();
        self.run("hg", &words.iter().map(String::as_str).collect::<Vec<_>>(), b"").ok()
    }

    #[track_caller]
    fn hg_all(&self, commands: &str) {
        commands.split(';').for_each(|command| drop(self.hg(command)));
    }

    fn node(&self, revision: &str) -> String {
        self.hg(&format!("log --hidden -r {revision} -T {{node}}")).text()
    }

    fn show(&self, object: &str) -> String {
        self.git(&format!("show {object}")).text()
    }
}

/// A new repository `source`, with these lines of configuration in force. Conversions go beside it.
fn repository(config: &str) -> (Place, Place) {
    let place = Place::new();
    let helper = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/hg_helper.py");
    let common = "[ui]\nusername = Tester <tester@example.invalid>\nportablefilenames = ignore\n[extensions]\nshare =";
    place.write("hgrc", format!("{common}\nhelper = {helper}\n{config}\n"));
    let place = place.with("HGRCPATH", place.path.join("hgrc").to_str().unwrap()).with("PYTHONDONTWRITEBYTECODE", "1");
    place.hg("init source");
    (place.at("source"), place)
}

/// Expects `git fsck` and `verify` to pass, and returns the result with the report.
#[track_caller]
fn converted(place: &Place, source: &str, name: &str, options: &str) -> (Place, Value) {
    let report = place.ferry(&format!("convert {source} {name} --json {options}")).json();
    place.ferry(&format!("verify {source} {name}")).ok();
    place.at(name).assert_sound();
    (place.at(name), report)
}

/// Every changeset has a commit of its own that a ref reaches, with its parents, its message and its files.
#[track_caller]
fn assert_equal(git: &Place, source: &Place) {
    let (commits, listing) = (BTreeMap::from_iter(git.map()), source.hg("listing").bytes());
    let log = git.git("log --all --format=%H,%P,%s").text();
    let lines: Vec<&[u8]> = listing.lines().collect();
    assert_eq!([commits.len(), log.lines().count()], [lines.len() / 2; 2]);
    for pair in lines.chunks(2) {
        let [node, parents, message] = Vec::from_iter(pair[0].to_str().unwrap().splitn(3, ','))[..] else { panic!() };
        let parents = Vec::from_iter(parents.split_whitespace().map(|parent| &commits[parent][..])).join(" ");
        assert!(log.lines().any(|line| line == format!("{},{parents},{message}", commits[node])), "{node}");
        let files = git.git(&format!("ls-tree -rz {}", commits[node])).bytes();
        assert_same(&files.replace("\0", "\n"), &pair[1].replace("\0", "\n"), node);
    }
}

/// Names with their changesets, as `NAME NODE` lines.
fn named(git: &Place, space: &str) -> Vec<String> {
    let nodes: BTreeMap<String, String> = git.map().into_iter().map(|(node, commit)| (commit, node)).collect();
    let refs = git.git(&format!("for-each-ref --format=%(refname:lstrip=2),%(objectname) refs/{space}")).text();
    refs.lines()
        .map(|line| line.split_once(',').map(|(name, commit)| format!("{name} {}", nodes[commit])).unwrap())
        .collect()
}

#[test]
fn the_sample_bundle_gives_the_ids_that_it_always_has() {
    let place = Place::new();
    place.run(FERRY, &["convert", concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/sample.hg"), "out"], b"").ok();
    assert_eq!(place.at("out").everything(), include_str!("../../fixtures/sample.hg.ids").trim_end());
    assert_eq!(place.at("out").git("log -1 --format=%ai main~").text(), "2020-01-05 12:00:00 -0330");
}
