//! Which refs stay, and under which names.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};

use super::removal::Usage;
use super::settings::{EXCLUDE_REF, REF, REF_RENAME, TAG_RENAME};
use crate::convert::{Class, Plan, Report, Setting, Topic};
use crate::diff::matches_glob;
use crate::error::{Error, Result, excerpt, printable};
use crate::id::ObjectId;
use crate::refs::{Target, check_name};

pub(super) type Refs = BTreeMap<BString, Target>;

/// Git follows no more.
const MOST_SYMBOLIC_STEPS: usize = 5;

const LEFT_OUT: Topic =
    Topic::new("ref-left-out", Class::Loss, "refs that the plan leaves out").changed_by("--ref").requested();
const RENAMED: Topic = Topic::new("ref-renamed-by-plan", Class::Renaming, "refs that the plan renames").requested();
const DETACHED: Topic = Topic::new("detached-head", Class::Repair, "HEAD is detached, since it can only name a branch");

pub(super) struct RefRules {
    chosen: Vec<String>,
    excluded: Vec<(Usage, String)>,
    renames: Vec<Rename>,
}

/// Either both names have a `*`, or neither.
struct Rename {
    usage: Usage,
    old: String,
    new: String,
}

pub(super) struct ChosenRef {
    pub target: Target,
    pub is_renamed: bool,
}

/// What comes before the name of a branch or tag, and that name.
fn split(full: &[u8]) -> (&[u8], &[u8]) {
    let space = ["refs/heads/", "refs/tags/"].into_iter().find(|space| full.starts_with_str(space));
    full.split_at(space.map_or(0, str::len))
}

fn matches(pattern: &str, full: &[u8]) -> bool {
    [full, split(full).1].iter().any(|name| matches_glob(pattern.as_bytes(), name))
}

fn usage(setting: Setting, text: &str) -> Usage {
    Usage::of(format!("{} '{}'", setting.key, excerpt(text.as_bytes())))
}

impl Rename {
    fn parse(setting: Setting, text: &str) -> Result<Self> {
        match text.split_once(':') {
            Some((old, new)) if old.contains('*') == new.contains('*') => {
                Ok(Self { usage: usage(setting, text), old: old.into(), new: new.into() })
            }
            _ => Err(Error::usage(format!(
                "write '{}' as OLD:NEW, with a * in both or neither",
                excerpt(text.as_bytes())
            ))),
        }
    }

    fn apply(&self, full: &[u8]) -> Option<BString> {
        let name = if self.old.starts_with("refs/") { full } else { split(full).1 };
        let middle = match self.old.split_once('*') {
            Some((start, end)) => name.strip_prefix(start.as_bytes())?.strip_suffix(end.as_bytes())?,
            None => name.strip_prefix(self.old.as_bytes()).filter(|rest| rest.is_empty())?,
        };
        self.usage.record();
        let space = if self.new.starts_with("refs/") { b"" } else { split(full).0 };
        Some([space, &self.new.as_bytes().replacen("*", middle, 1)].concat().into())
    }
}

impl RefRules {
    pub fn of(plan: &Plan) -> Result<Self> {
        let renames = plan.list(REF_RENAME).iter().map(|text| Rename::parse(REF_RENAME, text));
        let mut renames: Vec<Rename> = renames.collect::<Result<_>>()?;
        if let Some(text) = plan.list(TAG_RENAME).last() {
            let Rename { usage, old, new } = Rename::parse(TAG_RENAME, text)?;
            renames.push(Rename { usage, old: format!("refs/tags/{old}*"), new: format!("refs/tags/{new}*") });
        }
        let excluded = plan.list(EXCLUDE_REF).iter().map(|glob| (usage(EXCLUDE_REF, glob), glob.clone())).collect();
        Ok(Self { chosen: plan.list(REF).into(), excluded, renames })
    }

    pub fn is_empty(&self) -> bool {
        self.chosen.is_empty() && self.excluded.is_empty() && self.renames.is_empty()
    }

    pub fn usage(&self) -> impl Iterator<Item = &Usage> {
        self.excluded.iter().map(|(usage, _)| usage).chain(self.renames.iter().map(|rename| &rename.usage))
    }

    fn is_chosen(&self, name: &[u8]) -> bool {
        self.chosen.is_empty() || self.chosen.iter().any(|pattern| matches(pattern, name))
    }

    pub fn keeps(&self, name: &[u8]) -> bool {
        self.is_chosen(name) && !self.excluded.iter().any(|(_, pattern)| matches(pattern, name))
    }

    /// By the first rule that fits.
    fn renamed(&self, full: &[u8]) -> BString {
        let new = if full.starts_with(b"refs/") { self.renames.iter().find_map(|it| it.apply(full)) } else { None };
        new.unwrap_or_else(|| full.into())
    }

    /// The refs that stay, by their new names.
    pub fn apply(&self, refs: Refs, report: &mut Report) -> Result<BTreeMap<BString, ChosenRef>> {
        let matches_any = |pattern: &str| refs.keys().any(|name| matches(pattern, name));
        if let Some(idle) = self.chosen.iter().find(|pattern| !matches_any(pattern)) {
            return Err(Error::missing(format!("no ref matches '{}'", printable(idle)))
                .with_hint("`git-ferry inspect` without --ref lists them"));
        }
        self.excluded.iter().filter(|(_, pattern)| matches_any(pattern)).for_each(|(usage, _)| usage.record());

        let mut kept: BTreeMap<BString, ChosenRef> = BTreeMap::new();
        for (name, target) in refs {
            if name != "HEAD" && !self.keeps(&name) {
                report.note(LEFT_OUT, printable(name));
                continue;
            }
            let new = self.renamed(&name);
            let is_renamed = new != name;
            let target = match target {
                Target::Symbolic(other) => Target::Symbolic(self.renamed(&other)),
                // A detached HEAD would bring back what the choice leaves out.
                _ if !self.is_chosen(&name) => continue,
                target => target,
            };
            if is_renamed {
                check_name(&new)?;
                report.note(RENAMED, format!("{} becomes {}", printable(name), printable(&new)));
            }
            if kept.insert(new.clone(), ChosenRef { target, is_renamed }).is_some() {
                return Err(Error::refused(format!("two refs would be called {}", printable(new))));
            }
        }
        Ok(kept)
    }
}

/// The last ref that `name` leads to, and its object. `None` if it leads nowhere.
fn follow<'r>(refs: &'r Refs, mut name: &'r BString) -> Option<(&'r BString, ObjectId)> {
    for _ in 0..=MOST_SYMBOLIC_STEPS {
        match refs.get(name)? {
            Target::Object(id) => return Some((name, *id)),
            Target::Symbolic(next) => name = next,
        }
    }
    None
}

/// `git fsck` rejects a `HEAD` that leads to a ref outside `refs/heads/`. Its commit stays checked out.
pub(super) fn detach_head_from_other_refs(refs: &mut Refs, is_commit: impl Fn(ObjectId) -> bool, report: &mut Report) {
    let head = BString::from("HEAD");
    let Some(Target::Symbolic(first)) = refs.get(&head) else { return };
    let end = follow(refs, first);
    let Some(other) =
        [first, end.map_or(first, |(last, _)| last)].into_iter().find(|it| !it.starts_with(b"refs/heads/"))
    else {
        return;
    };
    match end {
        Some((_, commit)) if is_commit(commit) => {
            report.note(DETACHED, format!("it is at the commit of {}", printable(other)));
            refs.insert(head, Target::Object(commit));
        }
        _ => drop(refs.remove(&head)),
    }
}

/// Drops the symbolic refs whose target has gone. `HEAD` gets the first branch instead.
pub(super) fn drop_dangling(refs: &mut Refs) {
    let dangling: Vec<BString> = refs.keys().filter(|name| follow(refs, name).is_none()).cloned().collect();
    for name in dangling {
        refs.remove(&name);
    }
    let is_branch = |name: &&BString| name.starts_with(b"refs/heads/");
    let branch =
        refs.keys().filter(is_branch).find(|name| follow(refs, name).is_some_and(|(last, _)| is_branch(&last)));
    if let Some(branch) = branch.cloned() {
        refs.entry("HEAD".into()).or_insert(Target::Symbolic(branch));
    }
}
