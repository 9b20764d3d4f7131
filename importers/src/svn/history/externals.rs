//! Copying in the externals that lie within the repository.

use std::rc::Rc;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use git_ferry_core::convert::{Class, HistoryWriter, Plan, Topic};
use git_ferry_core::object::MAX_TREE_DEPTH;
use git_ferry_core::{Error, Result, printable};

use super::external_urls::{Url, was_resolved_by_first_release};
use crate::svn::forest::{Forest, NodeId};
use crate::svn::journal::{Journal, Moment, PropsId};
use crate::svn::path;
use crate::svn::settings::{INLINE_EXTERNALS, REPOSITORY_URL};

const MOST_NESTED: usize = 8;
/// In one tree. Copies and nesting both multiply them.
const MOST_EXTERNALS: usize = 100_000;

const NOT_INLINED: Topic = Topic::new("external-not-inlined", Class::Loss, "externals that could not be copied in")
    .changed_by("--repository-url");

/// The paths that unpinned externals name, each with what was there.
pub(super) type Followed = Vec<(BString, Option<NodeId>)>;

pub(super) struct Externals {
    is_on: bool,
    root_urls: Vec<String>,
    /// The same, and last one without a name, for the URLs that need none.
    roots: Vec<Url>,
    /// For each folder, the paths in it that define externals.
    definers: HashMap<NodeId, Rc<Vec<(BString, PropsId)>>>,
    reported: HashSet<(BString, BString)>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Definition {
    url: BString,
    revision: Option<u64>,
    target: BString,
}

struct Inliner<'a, 'h> {
    externals: &'a mut Externals,
    journal: &'a Journal,
    forest: &'a mut Forest,
    writer: &'a mut HistoryWriter<'h>,
    now: Moment,
    followed: Followed,
    /// The folders being filled, outermost first.
    open: Vec<NodeId>,
    count: usize,
}

impl Externals {
    pub fn new(plan: &Plan) -> Self {
        Self {
            is_on: plan.flag(INLINE_EXTERNALS),
            root_urls: plan.list(REPOSITORY_URL).to_vec(),
            roots: plan
                .list(REPOSITORY_URL)
                .iter()
                .filter_map(|url| Url::parse(url.as_bytes()))
                .chain([Url::default()])
                .collect(),
            definers: HashMap::default(),
            reported: HashSet::default(),
        }
    }

    /// The tree `node` of the folder at `path`, with its externals in it.
    pub fn inline(
        &mut self,
        node: NodeId,
        path: &[u8],
        now: Moment,
        journal: &Journal,
        forest: &mut Forest,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<(NodeId, Followed)> {
        if !self.is_on {
            return Ok((node, Vec::new()));
        }
        let mut inliner =
            Inliner { externals: self, journal, forest, writer, now, followed: Vec::new(), open: Vec::new(), count: 0 };
        inliner.fill(node, path).map(|node| (node, inliner.followed))
    }

    fn definers(
        &mut self,
        folder: NodeId,
        journal: &Journal,
        forest: &Forest,
        depth: usize,
    ) -> Result<Rc<Vec<(BString, PropsId)>>> {
        if let Some(known) = self.definers.get(&folder) {
            return Ok(Rc::clone(known));
        }
        let props = forest.node(folder).props;
        let mut found: Vec<_> =
            journal.props(props).has("svn:externals").then(|| (BString::default(), props)).into_iter().collect();
        for (name, child) in
            forest.children(folder).filter(|(_, child)| forest.is_folder(*child) && depth < MAX_TREE_DEPTH)
        {
            found.extend(
                self.definers(child, journal, forest, depth + 1)?
                    .iter()
                    .map(|(inner, props)| (path::join(name, inner), *props)),
            );
            check_count(found.len())?;
        }
        found.sort_unstable();
        Ok(Rc::clone(self.definers.entry(folder).or_insert(Rc::new(found))))
    }

    /// The path in this repository that `url` names from the folder `definer`.
    fn resolve(&self, url: &[u8], definer: &[u8]) -> Option<BString> {
        self.roots.iter().find_map(|root| root.resolve(url, definer))
    }
}

fn check_count(externals: usize) -> Result<()> {
    if externals > MOST_EXTERNALS {
        return Err(Error::refused(format!("one tree has more than {MOST_EXTERNALS} externals"))
            .with_hint("leave out --inline-externals"));
    }
    Ok(())
}

impl Inliner<'_, '_> {
    fn fill(&mut self, node: NodeId, folder: &[u8]) -> Result<NodeId> {
        let mut filled = node;
        self.open.push(node);
        for (inner, props) in self.externals.definers(node, self.journal, self.forest, 0)?.iter() {
            let (definer, text) =
                (path::join(folder, inner), self.journal.props(*props).read("svn:externals", self.writer.objects())?);
            for line in text.lines().map(<[u8]>::trim_ascii).filter(|line| !line.is_empty() && !line.starts_with(b"#"))
            {
                self.count += 1;
                check_count(self.count)?;
                let found = match Definition::parse(line) {
                    Some(it) if self.forest.find(filled, &path::join(inner, &it.target)).is_some() => {
                        Err("its place is taken")
                    }
                    Some(it) => self.fetch(&it, &definer)?.map(|external| (path::join(inner, &it.target), external)),
                    None => Err("it cannot be parsed"),
                };
                match found {
                    Ok((target, external)) => filled = self.forest.with(filled, &target, Some(external)),
                    Err(reason) if self.externals.reported.insert((inner.clone(), line.into())) => {
                        let place = path::place(&definer, self.journal.number(self.now));
                        self.writer.report().note(NOT_INLINED, format!("{place}: {}: {reason}", printable(line)));
                    }
                    Err(_) => {}
                }
                self.forest.freeze();
            }
        }
        self.open.pop();
        Ok(filled)
    }

    fn fetch(&mut self, definition: &Definition, definer: &[u8]) -> Result<Result<NodeId, &'static str>> {
        let Some(source) = self.externals.resolve(&definition.url, definer) else {
            return Ok(Err("it is in another repository"));
        };
        if self.journal.is_from_first_release(self.now)
            && !was_resolved_by_first_release(&definition.url, definer, &self.externals.root_urls)
        {
            let place = path::place(definer, self.journal.number(self.now));
            self.writer
                .note_wrong_result_of_first_release(format!("{place}: {} is missing", printable(&definition.target)));
            return Ok(Err("the first release took it for another repository's"));
        }
        let moment = definition
            .revision
            .map_or(Some(self.now), |number| self.journal.moment_of(number))
            .filter(|&moment| moment <= self.now);
        let node = moment.and_then(|moment| self.forest.at(moment, &source));
        if definition.revision.is_none() {
            self.followed.push((source.clone(), node));
        }
        Ok(match node {
            None => Err("there is no such path in that revision"),
            Some(node)
                if self.open.contains(&node)
                    || self.open.len() > MOST_NESTED
                    || path::below(definer, &source).is_some() =>
            {
                Err("it would contain itself")
            }
            Some(node) if self.forest.is_folder(node) => Ok(self.fill(node, &source)?),
            Some(file) => Ok(file),
        })
    }
}

impl Definition {
    /// `[-r N] URL[@N] target`, or the old `target [-r N] URL`.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let (mut words, mut revision) = (words(line)?, None);
        if let Some(at) = words.iter().position(|word| word.starts_with(b"-r")) {
            let flag = words.remove(at);
            revision =
                Some(if flag.len() > 2 { flag[2..].to_vec() } else { (at < words.len()).then(|| words.remove(at))? });
        }
        let [first, second] = <[Vec<u8>; 2]>::try_from(words).ok()?;
        let (url, target) = if second.contains_str("://") { (&second[..], &first) } else { (&first[..], &second) };
        let (url, peg) = url
            .rsplit_once_str("@")
            .filter(|(_, peg)| !peg.contains(&b'/'))
            .map_or((url, None), |(url, peg)| (url, Some(peg)));
        let revision = match revision.as_deref().or(peg) {
            None | Some(b"" | b"HEAD") => None,
            Some(digits) => Some(digits.to_str().ok()?.parse().ok()?),
        };
        let target = Some(path::canonical(target))
            .filter(|it| !it.is_empty() && !target.starts_with(b"/") && !path::names(it).any(|name| name == b".."))?;
        Some(Self { url: url.into(), revision, target })
    }
}

/// Splits at spaces, except in quotes or after a backslash.
fn words(mut line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let (mut words, mut quote) = (vec![Vec::new()], None);
    while let Some(&byte) = line.split_off_first() {
        match byte {
            b'\\' => words.last_mut()?.push(*line.split_off_first()?),
            b'"' | b'\'' if quote == Some(byte) => quote = None,
            b'"' | b'\'' if quote.is_none() && words.last()?.is_empty() => quote = Some(byte),
            b' ' | b'\t' if quote.is_none() => words.push(Vec::new()),
            _ => words.last_mut()?.push(byte),
        }
    }
    words.retain(|word| !word.is_empty());
    Some(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_of_definition_are_read() {
        for (line, url, revision, target) in [
            ("^/lib lib", "^/lib", None, "lib"),
            ("-r 7 ../lib@9 'third party/lib'", "../lib", Some(7), "third party/lib"),
            ("^/a%20b@3 a\\ b", "^/a%20b", Some(3), "a b"),
            ("lib -r12 svn://me@host.invalid/lib", "svn://me@host.invalid/lib", Some(12), "lib"),
        ] {
            assert_eq!(
                Definition::parse(line.as_bytes()),
                Some(Definition { url: url.into(), revision, target: target.into() })
            );
        }
        for line in ["^/lib", "^/lib ../out", "^/lib /abs", "-r ^/lib lib", "^/lib lib -r", "-r {2020-01-01} ^/lib lib"]
        {
            assert_eq!(Definition::parse(line.as_bytes()), None, "{line}");
        }
    }
}
