//! A bundle that is ready to be written.

use std::io::{BufWriter, Write};

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use git_ferry_core::bundle::Header;
use git_ferry_core::mail::message::title_and_body;
use git_ferry_core::object::{Commit, Kind, Objects};
use git_ferry_core::progress::Progress;
use git_ferry_core::revision::{History, Selection, Step, Walk};
use git_ferry_core::transfer::{Contents, Filter, WholePack, write_pack};
use git_ferry_core::{ObjectId, Result};

pub struct Draft<'a> {
    history: &'a History<'a>,
    pub header: Header,
    pub contents: Contents,
}

impl<'a> Draft<'a> {
    /// Of the commits in `steps`. The receiver has the tags and other objects in `had`.
    pub fn new(
        history: &'a History<'a>,
        refs: Vec<(BString, ObjectId)>,
        steps: &[Step],
        had: &HashSet<ObjectId>,
        filter: Option<Filter>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let tips: Vec<ObjectId> = refs.iter().map(|(_, id)| *id).collect();
        let contents = Contents::of(history, steps, (&tips, had), filter.as_ref(), progress)?;
        let mut draft =
            Self { history, header: Header { refs, ..Header::new(history.store().hash(), filter) }, contents };
        draft.contents.prerequisites.clone().into_iter().try_for_each(|commit| draft.require(commit))?;
        Ok(draft)
    }

    /// Of all that `refs` reach and `had` does not. Returns the number of commits too.
    pub fn beyond(
        history: &'a History<'a>,
        refs: Vec<(BString, ObjectId)>,
        had: &HashSet<ObjectId>,
        progress: &dyn Progress,
    ) -> Result<(Self, u64)> {
        let steps = commits_between(history, had.iter().copied(), refs.iter().map(|(_, id)| *id))?;
        let mut draft = Self::new(history, refs, &steps, had, None, progress)?;
        draft.require_unreached().map(|()| (draft, steps.len() as u64))
    }

    pub fn complete_with(&mut self, pack: WholePack) {
        self.contents.complete_with(pack);
        self.header.prerequisites.clear();
    }

    fn require(&mut self, commit: ObjectId) -> Result<()> {
        let data = self.history.store().read(commit, Kind::Commit)?;
        let (title, _) = title_and_body(Commit::parse(&data, commit.hash_kind())?.message);
        self.header.prerequisites.push((commit, title.replace("\0", "").into()));
        Ok(())
    }

    /// Makes prerequisites of the commits that refs name, and that neither the pack nor a prerequisite brings.
    pub fn require_unreached(&mut self) -> Result<()> {
        let mut outside = Vec::new();
        for (_, id) in &self.header.refs {
            let (end, kind) = self.history.store().peel(*id, None)?;
            outside.extend((kind == Kind::Commit && !self.contents.has(end)).then_some(end));
        }
        if outside.is_empty() || self.header.filter.is_some() && self.contents.prerequisites.is_empty() {
            return Ok(());
        }
        let steps = commits_between(self.history, self.header.prerequisite_ids(), outside)?;
        Step::heads_among(&steps).into_iter().try_for_each(|commit| self.require(commit))
    }

    pub fn write(&self, out: &mut dyn Write, progress: &dyn Progress) -> Result<()> {
        let mut out = BufWriter::with_capacity(256 << 10, out);
        out.write_all(&self.header.encode())?;
        write_pack(self.history, &self.contents, &mut out, progress)?;
        Ok(out.flush()?)
    }
}

/// The commits that `new` reaches and `old` does not, oldest first.
pub fn commits_between(
    history: &History<'_>,
    old: impl IntoIterator<Item = ObjectId>,
    new: impl IntoIterator<Item = ObjectId>,
) -> Result<Vec<Step>> {
    Walk::new(history, &Selection::between(old, new).in_log_order(), |_| true)?.steps(|_| false)
}
