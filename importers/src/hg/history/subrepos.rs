//! Subrepositories as submodules. `.hgsub` says where each comes from, and `.hgsubstate` at which revision it is.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::convert::{Class, Plan, RevisionMap, Topic};
use git_ferry_core::object::Mode;
use git_ferry_core::worktree::vet_path;
use git_ferry_core::{Error, HashKind, ObjectId, Result, printable};

use super::Translations;
use crate::hg::node::Node;
use crate::hg::settings::{SKIP_UNMAPPED, SUBMODULE_MAP, SUBMODULE_URL};

const NOT_ASKED: Topic = Topic::new("hg-subrepository", Class::Loss, "subrepositories").changed_by("--submodules");
const UNMAPPED: Topic =
    Topic::new("hg-subrepository-unmapped", Class::Loss, "revisions of subrepositories that have no known commit")
        .changed_by("--submodule-map")
        .requested();
const UNSAFE: Topic =
    Topic::new("hg-subrepository-refused", Class::Loss, "subrepositories whose path or source Git would refuse")
        .changed_by("--submodule-url");

const SUBPATHS: Topic =
    Topic::new("hg-subpaths", Class::Loss, "the [subpaths] of .hgsub, which may redirect these sources")
        .changed_by("--submodule-url");

pub(super) struct Subrepositories {
    are_wanted: bool,
    /// A node is unique, so one map serves all paths.
    commits: HashMap<Node, ObjectId>,
    urls: HashMap<BString, BString>,
    skips_unmapped: bool,
    paths: BTreeSet<BString>,
    unmapped: BTreeSet<BString>,
}

#[derive(Default)]
pub(super) struct Submodules {
    pub links: Vec<(BString, ObjectId)>,
    pub gitmodules: Vec<u8>,
    pub left_out: Vec<(Topic, BString)>,
}

impl Subrepositories {
    pub fn new(plan: &Plan, translations: Translations) -> Result<Self> {
        let mut commits = HashMap::default();
        for path in plan.list(SUBMODULE_MAP) {
            let map = RevisionMap::at(Path::new(path))?;
            commits.extend(map.entries().filter_map(|(source_id, commit)| Some((Node::from_hex(source_id)?, commit))));
        }
        let url = |text: &String| {
            let malformed = || Error::usage(format!("submodule-url is '{}', but must be PATH=URL", printable(text)));
            let (path, url) = text.split_once('=').ok_or_else(malformed)?;
            Ok((path.trim().trim_end_matches('/').into(), url.trim().into()))
        };
        let urls = plan.list(SUBMODULE_URL).iter().map(url).collect::<Result<_>>()?;
        Ok(Self {
            are_wanted: translations.submodules,
            commits,
            urls,
            skips_unmapped: plan.flag(SKIP_UNMAPPED),
            paths: BTreeSet::new(),
            unmapped: BTreeSet::new(),
        })
    }

    /// A submodule that is left out cannot be put in later, since that changes the commits.
    pub fn finish(&self) -> Result<()> {
        if let Some(path) = self.urls.keys().filter(|path| !self.paths.contains(*path)).min() {
            return Err(Error::usage(format!("submodule-url names '{}', which is no subrepository", printable(path)))
                .with_hint(format!("there are: {}", printable(bstr::join(", ", &self.paths)))));
        }
        if self.unmapped.is_empty() || self.skips_unmapped {
            return Ok(());
        }
        let lines = self.unmapped.iter().map(|revision| format!("\n  {}", printable(revision)));
        Err(Error::missing(format!(
            "no commit is known for these revisions of subrepositories:{}",
            String::from_iter(lines)
        ))
        .with_hint("convert them and give --submodule-map, or leave them out for good with --skip-unmapped"))
    }

    /// A state without a line in `.hgsub` is a leftover.
    pub fn as_submodules(&mut self, hgsub: &[u8], hgsubstate: &[u8]) -> Submodules {
        let states = hgsubstate.lines().filter_map(|line| line.trim_ascii().split_once_str(" "));
        let states: HashMap<&[u8], &[u8]> = states.map(|(revision, path)| (path, revision)).collect();
        let mut submodules = Submodules::default();
        for (path, source) in sources(hgsub) {
            self.paths.insert(path.into());
            let revision = states.get(path).copied().filter(|it| it.iter().any(|&digit| digit != b'0'));
            let Some(revision) = revision else { continue };
            let (commit, source) = match (source.strip_prefix(b"[git]"), source.strip_prefix(b"[hg]")) {
                (Some(url), _) => (HashKind::Sha1.parse_hex(revision), url),
                (_, url) => {
                    (Node::from_hex(revision).and_then(|it| self.commits.get(&it).copied()), url.unwrap_or(source))
                }
            };
            let url = self.urls.get(path.as_bstr()).map_or_else(|| as_git_url(source.trim_ascii()), |url| url.to_vec());
            let is_plain = |text: &[u8]| !text.starts_with(b"-") && !text.iter().any(u8::is_ascii_control);
            match commit {
                _ if !self.are_wanted => submodules.left_out.push((NOT_ASKED, path.into())),
                None => {
                    let place = BString::from([path, b" at ", revision].concat());
                    self.unmapped.insert(place.clone());
                    submodules.left_out.push((UNMAPPED, place));
                }
                Some(commit) if vet_path(path, Mode::SUBMODULE).is_ok() && is_plain(path) && is_plain(&url) => {
                    let [name, url] = [path, &url].map(|text| text.replace("\\", "\\\\").replace("\"", "\\\""));
                    let lines =
                        [b"[submodule \"", &name[..], b"\"]\n\tpath = \"", &name, b"\"\n\turl = \"", &url, b"\"\n"];
                    submodules.gitmodules.extend(lines.concat());
                    let is_doubtful = hgsub.contains_str("[subpaths]") && !self.urls.contains_key(path.as_bstr());
                    submodules.left_out.extend(is_doubtful.then(|| (SUBPATHS, path.into())));
                    submodules.links.push((path.into(), commit));
                }
                Some(_) => submodules.left_out.push((UNSAFE, path.into())),
            }
        }
        submodules
    }
}

/// The lines before any section. `[subpaths]` only redirects them.
fn sources(hgsub: &[u8]) -> BTreeMap<&[u8], &[u8]> {
    let lines = hgsub.strip_prefix("\u{feff}".as_bytes()).unwrap_or(hgsub).lines().map(<[u8]>::trim_ascii);
    let settings =
        lines.take_while(|line| !line.starts_with(b"[")).filter(|line| !matches!(line, [b'#' | b';' | b'%', ..]));
    settings
        .filter_map(|line| line.split_once_str("="))
        .map(|(path, source)| (path.trim_ascii(), source.trim_ascii()))
        .collect()
}

/// Both systems take a relative source from the parent's, but Git wants it to start with a dot.
fn as_git_url(source: &[u8]) -> Vec<u8> {
    let is_clear = source.contains(&b':') || ["/", "./", "../"].iter().any(|start| source.starts_with_str(start));
    [if is_clear { &b""[..] } else { b"./" }, source].concat()
}
