//! Refs and their logs, behind a back end that knows how they are stored.

mod files;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod hook;
mod log;
mod name;
mod packed;
mod reftable;
mod room;
mod transaction;

use bstr::{BString, ByteSlice};

pub(crate) use self::files::FilesBackend;
pub(crate) use self::hook::TransactionHook;
pub(crate) use self::log::{LogEntry, LogPolicy};
#[doc(hidden)]
pub use self::name::{Refspec, check_name};
pub(crate) use self::reftable::{ReftableBackend, head_in_reftable, lay_out_reftable};
use self::room::check_room;
use crate::date::Date;
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;

const MOST_SYMBOLIC_STEPS: usize = 5;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Object(ObjectId),
    Symbolic(BString),
}

impl Target {
    pub fn object(&self) -> Option<ObjectId> {
        match self {
            Self::Object(id) => Some(*id),
            Self::Symbolic(_) => None,
        }
    }
}

impl std::fmt::Display for Target {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Object(id) => id.fmt(out),
            Self::Symbolic(name) => out.write_str(&printable(name)),
        }
    }
}

/// What a ref must be for an update to go ahead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expected {
    Anything,
    /// `None`: the ref must not exist.
    Value(Option<ObjectId>),
}

/// A change to the ref of exactly this name: a symbolic ref is replaced, not followed.
#[derive(Clone, Debug)]
pub struct Update {
    pub name: BString,
    /// `None` deletes the ref.
    pub new: Option<Target>,
    pub expected: Expected,
}

impl Update {
    fn overtaken(&self) -> Error {
        Error::refused(format!("cannot update {}: it was changed meanwhile", printable(&self.name)))
            .with_hint("run the command again when nothing else is changing the repository")
    }
}

/// Who makes a change, and why.
pub(crate) struct Reason<'a> {
    pub ident: &'a [u8],
    pub message: &'a str,
    /// The values that the ref is logged to have had on its way, each with its message.
    pub passed: &'a [(ObjectId, String)],
}

pub(crate) trait Backend: Send + Sync {
    fn read(&self, name: &[u8]) -> Result<Option<Target>>;

    /// The refs under `refs/`, sorted, each with its target or the reason why it cannot be read.
    fn list(&self) -> Result<Vec<(BString, Result<Target>)>>;

    /// Applies all the updates, or none if any cannot be locked or is not as expected.
    fn commit(&self, updates: &[Update], reason: &Reason<'_>) -> Result<()>;

    /// Oldest first.
    fn log(&self, name: &[u8]) -> Result<Vec<LogEntry>>;
}

/// The full names that a short one may stand for, in Git's order of preference.
fn meanings_of(name: &[u8]) -> [BString; 6] {
    let rules = [
        ("", ""),
        ("refs/", ""),
        ("refs/tags/", ""),
        ("refs/heads/", ""),
        ("refs/remotes/", ""),
        ("refs/remotes/", "/HEAD"),
    ];
    rules.map(|(before, after)| [before.as_bytes(), name, after.as_bytes()].concat().into())
}

/// All refs as they were at one moment, for looking up many names without a system call for each.
pub struct Snapshot<'r> {
    refs: &'r Refs,
    /// Sorted, with symbolic refs followed.
    pub all: Vec<(BString, ObjectId)>,
    symbolic: Vec<BString>,
}

impl Snapshot<'_> {
    /// The ref that `full` leads to, which is itself unless it is symbolic.
    pub fn follow(&self, full: BString) -> Result<BString> {
        if self.symbolic.contains(&full) { Ok(self.refs.follow(&full)?.0) } else { Ok(full) }
    }

    /// As [`Refs::expand`], each with its object.
    pub fn expand(&self, name: &[u8]) -> Vec<(BString, ObjectId)> {
        let find = |full: BString| match self.all.binary_search_by(|(known, _)| known.cmp(&full)) {
            Ok(position) => Some((full, self.all[position].1)),
            Err(_) if full.iter().all(|byte| byte.is_ascii_uppercase() || b"_-".contains(byte)) => {
                self.refs.resolve(&full).ok()?.map(|id| (full, id))
            }
            Err(_) => None,
        };
        meanings_of(name).into_iter().filter_map(find).collect()
    }
}

pub struct Refs {
    pub(crate) backend: Box<dyn Backend>,
    /// `Name <email>`, for the logs.
    pub(crate) committer: Vec<u8>,
    pub(crate) hook: Option<TransactionHook>,
}

impl Refs {
    pub fn read(&self, name: &[u8]) -> Result<Option<Target>> {
        if check_name(name).is_ok() { self.backend.read(name) } else { Ok(None) }
    }

    /// Follows symbolic refs. Returns the last name, and its object if that ref exists.
    pub fn follow(&self, start: &[u8]) -> Result<(BString, Option<ObjectId>)> {
        let mut name = BString::from(start);
        for _ in 0..=MOST_SYMBOLIC_STEPS {
            match self.read(&name)? {
                Some(Target::Symbolic(next)) => name = next,
                Some(Target::Object(id)) => return Ok((name, Some(id))),
                None => return Ok((name, None)),
            }
        }
        Err(Error::invalid(format!("the symbolic ref {} leads round in a circle", printable(start))))
    }

    pub fn resolve(&self, name: &[u8]) -> Result<Option<ObjectId>> {
        Ok(self.follow(name)?.1)
    }

    /// All refs under `refs/`, sorted. One that cannot be read is an error: passing over it would lose history.
    pub fn all(&self) -> Result<Vec<(BString, Target)>> {
        self.backend.list()?.into_iter().map(|(name, target)| Ok((name, target?))).collect()
    }

    /// As [`Self::all`], with symbolic refs followed, and left out where they lead nowhere.
    pub fn all_resolved(&self) -> Result<Vec<(BString, ObjectId)>> {
        self.snapshot().map(|snapshot| snapshot.all)
    }

    pub fn snapshot(&self) -> Result<Snapshot<'_>> {
        let (mut all, mut symbolic) = (Vec::new(), Vec::new());
        for (name, target) in self.all()? {
            let id = match target {
                Target::Object(id) => Some(id),
                Target::Symbolic(next) => {
                    symbolic.push(name.clone());
                    self.resolve(&next)?
                }
            };
            all.extend(id.map(|id| (name, id)));
        }
        Ok(Snapshot { refs: self, all, symbolic })
    }

    /// The full names that the short `name` may stand for and that exist, in Git's order of preference.
    pub fn expand(&self, name: &[u8]) -> Result<Vec<BString>> {
        let mut found = Vec::new();
        for full in meanings_of(name) {
            // Not every file at the top of the Git directory is a ref.
            let id =
                if full.starts_with_str("refs/") { self.resolve(&full)? } else { self.resolve(&full).unwrap_or(None) };
            found.extend(id.map(|_| full));
        }
        Ok(found)
    }

    /// Applies all the updates or none. `message` goes into the reflogs.
    pub fn commit(&self, updates: &[Update], message: &str) -> Result<()> {
        self.commit_through(updates, message, &[])
    }

    /// Moves a ref from `old` to the last of `steps` at once, and logs each step with its message.
    pub fn advance(&self, name: &[u8], old: Option<ObjectId>, steps: &[(ObjectId, String)]) -> Result<()> {
        let Some(((new, message), passed)) = steps.split_last() else { return Ok(()) };
        let update = Update { name: name.into(), new: Some(Target::Object(*new)), expected: Expected::Value(old) };
        self.commit_through(&[update], message, passed)
    }

    fn commit_through(&self, updates: &[Update], message: &str, passed: &[(ObjectId, String)]) -> Result<()> {
        updates.iter().try_for_each(|update| check_name(&update.name))?;
        let ident =
            [&self.committer[..], b" ", Date::of_committer().unwrap_or_else(|_| Date::now()).to_string().as_bytes()]
                .concat();
        if updates.is_empty() {
            return Ok(());
        }
        let commit = || self.backend.commit(updates, &Reason { ident: &ident, message, passed });
        match &self.hook {
            Some(hook) => hook.guard(updates, commit),
            None => commit(),
        }
    }
}
