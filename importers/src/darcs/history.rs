//! One commit for each patch, and an annotated tag for each tag.

use bstr::BString;
use foldhash::HashSet;
use git_ferry_core::convert::{Class, Description, HashIndex, HistoryWriter, InjectedBug, RefKind, Stamp, Topic};
use git_ferry_core::parallel::{map_ahead, runs_by_weight};
use git_ferry_core::progress::Unit;
use git_ferry_core::{ObjectId, Result, printable};

use super::grammar::Patch;
use super::info::Info;
use super::recovery::{Outcome, Recovery};
use super::store::{Listed, Store};
use super::tags::{self, Coverage};
use super::tree::Tree;

const BATCH_BYTES: u64 = 256 << 10;

const CONFLICT: Topic = Topic::new(
    "darcs-conflict",
    Class::Loss,
    "changes that clash with or repeat those of another patch; as in Darcs, they are in no tree",
)
.routine();
const PREFERENCE: Topic = Topic::new("darcs-preference", Class::Loss, "preferences that patches set").routine();
const DEPENDENCY: Topic =
    Topic::new("darcs-dependency", Class::Loss, "records of which other patches a patch needs").routine();
const SIDE_TAG: Topic =
    Topic::new("darcs-side-tag", Class::Warning, "tags that leave out earlier patches, on a commit of their own")
        .routine();
const ENTANGLED_TAG: Topic = Topic::new(
    "darcs-entangled-tag",
    Class::Loss,
    "tags whose patches clash with or build on others that they leave out; convert a `darcs clone --tag` for those",
);
const REPEATED_TAG: Topic =
    Topic::new("darcs-repeated-tag", Class::Renaming, "tags whose name an earlier tag has, named after their hash");

struct History<'a> {
    store: &'a Store,
    tree: Tree,
    coverage: Coverage,
    /// For each patch so far, the last commit of the main line.
    tips: Vec<ObjectId>,
    by_hash: HashIndex,
    tags: HashSet<&'a [u8]>,
    recovery: Recovery,
}

pub(super) fn write(mut store: Store, writer: &mut HistoryWriter<'_>) -> Result<()> {
    let recovery = Recovery::new(&mut store, writer)?;
    let store = &store;
    writer.progress().begin("Applying patches", Some(store.patches.len() as u64), Unit::Items);
    let mut history = History {
        store,
        tree: Tree::default(),
        coverage: Coverage::default(),
        tips: Vec::new(),
        by_hash: HashIndex::from_digits(8),
        tags: HashSet::default(),
        recovery,
    };
    rayon::in_place_scope_fifo(|scope| -> Result<()> {
        let batches = runs_by_weight(&store.patches, BATCH_BYTES, Listed::size);
        let read = |batch: &[Listed]| Vec::from_iter(batch.iter().map(|listed| store.patch(listed)));
        for (patch, Listed { info, .. }) in map_ahead(scope, batches, read).flatten().zip(&store.patches) {
            history.add(info, patch, writer)?;
            writer.progress().advance(1);
            if writer.is_checkpoint_due() {
                writer.checkpoint(&history.recovery.to_saved(store))?;
            }
        }
        Ok(())
    })?;
    history.recovery.save_at_end(store, writer);
    history.tips.last().into_iter().for_each(|&tip| writer.add_ref(RefKind::Main, b"", tip));
    Ok(())
}

impl<'a> History<'a> {
    fn add(&mut self, info: &'a Info, patch: Result<Patch>, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let at = self.tips.len();
        let patch = match patch {
            Ok(patch) => patch,
            Err(error) => {
                self.recovery.skip_patch(self.store, at, error, writer)?;
                if info.tag().is_some() {
                    self.coverage.assume_whole(at);
                }
                Patch::default()
            }
        };
        let outcome = self.recovery.advance(self.store, at, &patch.changes, &mut self.tree, writer)?;
        self.record(info, patch, outcome, writer).map_err(|error| error.at(info.place()))
    }

    /// Writes the commit or the tag of a patch that has been applied.
    fn record(&mut self, info: &'a Info, patch: Patch, outcome: Outcome, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let place = |what: &BString| format!("{}: {}", info.place(), printable(what));
        patch.conflicts.iter().for_each(|path| writer.report().note(CONFLICT, place(path)));
        patch.preferences.iter().for_each(|name| writer.report().note(PREFERENCE, place(name)));
        if info.tag().is_none() && !patch.needs.is_empty() {
            writer.report().note(DEPENDENCY, info.place());
        }
        let at = self.tips.len();
        let source_id = info.hash.to_string();
        self.coverage.enter(at, patch.needs);
        let tip = match self.tips.last() {
            Some(&tip) if info.tag().is_some() && outcome == Outcome::Unchanged => tip,
            parent => {
                let parent = if InjectedBug::SwappedParent.is_active() { self.tips.first() } else { parent };
                let mut tree = std::mem::take(&mut self.tree);
                let commit = self.commit(info, &mut tree, parent.copied(), writer)?;
                self.tree = tree;
                commit
            }
        };
        self.tips.push(tip);
        let own = info.tag().map_or(Ok(tip), |name| self.add_tag(name, info, writer))?;
        writer.map(source_id.as_bytes(), own);
        self.by_hash.insert(source_id.as_bytes(), own);
        Ok(())
    }

    /// Gives the commit that stands for the tag.
    fn add_tag(&mut self, name: &'a [u8], info: &Info, writer: &mut HistoryWriter<'_>) -> Result<ObjectId> {
        let at = self.tips.len() - 1;
        let (mut commit, strangers) = (self.tips[at], self.coverage.strangers(self.store, at));
        if let Some(first) = strangers.first() {
            let mut tree = self.tree.clone();
            if self.recovery.has_damage_from(*first)
                || tags::without(self.store, &strangers, at)?.is_none_or(|undoing| tree.apply(&undoing).is_err())
            {
                writer.report().note(ENTANGLED_TAG, info.place());
                return Ok(commit);
            }
            commit = self.commit(info, &mut tree, first.checked_sub(1).map(|before| self.tips[before]), writer)?;
            writer.report().note(SIDE_TAG, format!("{} lacks {} patches", printable(name), strangers.len()));
        }
        let (source_id, message, mut full) = (info.hash.to_string(), info.message(), name.to_vec());
        if !self.tags.insert(name) {
            full.extend(format!("-{source_id:.10}").bytes());
            writer.report().note(REPEATED_TAG, printable(&full));
        }
        let about = Description::new(source_id.as_bytes(), Stamp { who: &info.author, date: info.date() }, &message);
        if !InjectedBug::LostBranch.is_active() {
            writer.add_annotated_ref(RefKind::Tag, &full, commit, about, &|word| self.by_hash.find(word));
        }
        Ok(commit)
    }

    fn commit(
        &mut self,
        info: &Info,
        tree: &mut Tree,
        parent: Option<ObjectId>,
        writer: &mut HistoryWriter<'_>,
    ) -> Result<ObjectId> {
        let (source_id, message, tree_id) =
            (info.hash.to_string(), info.message(), tree.store(&|| info.place(), writer)?);
        let about = Description::new(source_id.as_bytes(), Stamp { who: &info.author, date: info.date() }, &message);
        writer.unmapped_commit(about, tree_id, parent.as_slice(), &|word| self.by_hash.find(word))
    }
}
