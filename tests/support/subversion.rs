//! Converting dumps, describing the results, and asking Subversion itself.

use std::collections::{BTreeMap, BTreeSet};

use bstr::{BString, ByteSlice};
use git_ferry_core::HashKind;
use git_ferry_core::object::Kind;

use super::Place;
use super::dump::Dump;

/// Converts to `out`, expects `git fsck` and `verify` to pass, and returns it with the report.
#[track_caller]
pub fn converted(dump: &Dump, options: &str) -> (Place, serde_json::Value) {
    let place = Place::new();
    place.write("in.dump", dump.bytes());
    let report = place.ferry(&format!("convert in.dump out --json {options}")).json();
    place.ferry("verify in.dump out").ok();
    place.at("out").assert_sound();
    (place.at("out"), report)
}

impl Place {
    /// Source ids with their commits, in order.
    pub fn map(&self) -> Vec<(String, String)> {
        self.ferry("map")
            .text()
            .lines()
            .map(|line| line.rsplit_once('\t').map(|(id, commit)| (id.into(), commit.into())).unwrap())
            .collect()
    }

    pub fn commit_of(&self, source_id: &str) -> String {
        self.ferry(&format!("map {source_id}")).text().rsplit('\t').next().unwrap().into()
    }

    /// The refs and the map.
    pub fn everything(&self) -> String {
        format!("{}\n{}", self.refs(), self.ferry("map").text())
    }

    /// Each source id as `ID<PARENT+PARENT`, or as `ID=ID` where it shares a commit. Then the refs, with `*` for annotated ones.
    pub fn graph(&self) -> String {
        let map = self.map();
        let name = |commit: &str| map.iter().find(|(_, own)| own == commit).map_or("?", |(id, _)| id).to_owned();
        let parents = self.git("rev-list --all --parents").text();
        let describe = |(id, commit): &(String, String)| match parents
            .lines()
            .find(|line| line.starts_with(commit))
            .expect("a ref reaches it")
        {
            _ if name(commit) != *id => format!("{id}={}", name(commit)),
            line if line == commit => id.clone(),
            line => format!("{id}<{}", line.split(' ').skip(1).map(name).collect::<Vec<_>>().join("+")),
        };
        let refs = self
            .git("for-each-ref --format=%(refname),%(objectname),%(*objectname) refs/heads refs/tags refs/deleted")
            .text();
        let refs = refs.lines().map(|line| {
            match line.trim_start_matches("refs/").trim_start_matches("heads/").split(',').collect::<Vec<_>>()[..] {
                [short, commit, ""] => format!("{short}:{}", name(commit)),
                [short, _, commit] => format!("{short}:*{}", name(commit)),
                _ => unreachable!(),
            }
        });
        format!("{} | {}", map.iter().map(describe).collect::<Vec<_>>().join(" "), refs.collect::<Vec<_>>().join(" "))
    }

    pub fn files(&self, revision: &str) -> String {
        self.git(&format!("-c core.quotePath=false ls-tree -r --name-only {revision}")).text().replace('\n', " ")
    }

    pub fn svn_load(&self, name: &str, create_options: &str, dump: &[u8]) -> Place {
        if !self.has(name) {
            self.tool("svnadmin", &format!("create {create_options} {name}"), "").ok();
        }
        self.tool("svnadmin", &format!("load -q --bypass-prop-validation --no-flush-to-disk {name}"), dump).ok();
        self.at(name)
    }

    /// Every file of a revision with its mode and blob id. A dump of one revision lists them all, as stored.
    fn svn_files(&self, number: u64) -> BTreeMap<BString, String> {
        let (dump, mut files) = (self.tool("svnadmin", &format!("dump -q -r {number} ."), "").bytes(), BTreeMap::new());
        let mut rest = &dump[..];
        while let Some((headers, body)) = rest.trim_ascii_start().split_once_str("\n\n") {
            let header =
                |name: &str| headers.lines().find_map(|line| line.strip_prefix(name.as_bytes())?.strip_prefix(b": "));
            let length = |name: &str| header(name).map_or(0, |digits| digits.to_str().unwrap().parse().unwrap());
            let (props, body) = body.split_at(length("Prop-content-length"));
            let text;
            (text, rest) = body.split_at(length("Text-content-length"));
            let (mode, content) = match text.strip_prefix(b"link ").filter(|_| props.contains_str("\nsvn:special\n")) {
                Some(target) => ("120000", target),
                None => (if props.contains_str("\nsvn:executable\n") { "100755" } else { "100644" }, text),
            };
            if header("Node-kind") == Some(b"file") {
                files.insert(
                    [b"/", header("Node-path").unwrap()].concat().into(),
                    format!("{mode} blob {}", HashKind::Sha1.id_of(Kind::Blob, content)),
                );
            }
        }
        files
    }

    /// At one revision in `step` and at the last: each commit equals its folder, and no file is in none.
    #[track_caller]
    pub fn assert_equals_checkouts(&self, svn: &Place, step: usize) {
        self.assert_sound();
        let (reachable, mut latest) = (self.git("rev-list --all").text(), BTreeMap::new());
        let mut map = self.map().into_iter().peekable();
        let youngest: u64 = svn.tool("svnlook", "youngest .", "").text().parse().unwrap();
        for number in (1..=youngest).filter(|number| number % step as u64 == 0 || *number == youngest) {
            let files = svn.svn_files(number);
            while let Some((id, commit)) =
                map.next_if(|(id, _)| id.rsplit('@').next().unwrap().parse::<u64>().unwrap() <= number)
            {
                assert!(reachable.contains(&commit), "{id}");
                let folder = format!("{}/", id.rsplit_once('@').unwrap().0.trim_end_matches('/'));
                let listing = self.git(&format!("ls-tree -rz {commit}")).bytes();
                let entries = listing.split_str("\0").filter_map(|entry| entry.split_once_str("\t"));
                let tree: BTreeSet<(BString, String)> = entries
                    .map(|(what, path)| ([folder.as_bytes(), path].concat().into(), what.to_str().unwrap().into()))
                    .collect();
                if id.ends_with(&format!("@{number}")) {
                    let is_own = |path: &BString| {
                        if folder == "/" {
                            tree.iter().any(|(own, _)| own == path)
                        } else {
                            path.starts_with_str(&folder)
                        }
                    };
                    assert_eq!(tree, files.clone().into_iter().filter(|(path, _)| is_own(path)).collect(), "{id}");
                }
                latest.insert(folder, tree);
            }
            for file in files {
                assert!(latest.values().any(|tree| tree.contains(&file)), "r{number}: {file:?}");
            }
        }
    }
}
