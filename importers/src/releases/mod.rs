//! A folder of release archives, or of unpacked releases. Each becomes a commit and a tag.
//!
//! A few are read at once, each on a thread of its own, and nothing is unpacked to disk.

mod audit;
mod catalogue;
mod compress;
mod contents;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod members;
mod sparse;
mod tar;
mod version;
mod zip_fields;
mod zip_times;

use std::collections::VecDeque;
use std::path::Path;

use git_ferry_core::convert::{
    Auditor, Description, HistoryWriter, Importer, InjectedBug, RefKind, Setting, Shape, Source, Stamp, TreeState,
};
use git_ferry_core::date::Date;
use git_ferry_core::progress::Unit;
use git_ferry_core::{Error, ObjectId, Result, printable};

use self::catalogue::Release;
use self::contents::Contents;
use self::members::Reading;

const ORDER: Setting = Setting::new(
    "release",
    Shape::List("NAME", "project-1.0.tar.gz"),
    "An archive or folder to convert, in this order; by default all, by version",
)
.growing();

/// Archives name no author. The authors file can give this login a name.
const AUTHOR: &[u8] = b"release";
const READ_AT_ONCE: usize = 4;

pub(crate) struct Releases;

impl Importer for Releases {
    fn name(&self) -> &'static str {
        "releases"
    }

    fn recognises(&self, source: &Source) -> bool {
        source.folder().is_some_and(catalogue::recognises)
    }

    fn settings(&self) -> &'static [Setting] {
        &[ORDER]
    }

    fn import(&self, source: Source, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let releases = catalogue::releases(folder_of(&source)?, writer)?;
        writer.progress().begin("Reading releases", Some(releases.len() as u64), Unit::Items);
        let hash = writer.objects().hash();
        let large_from = writer.objects().settings().large_from();
        let mut history = History::default();
        std::thread::scope(|scope| {
            let mut unstarted = releases.iter().map(|release| Reading::start(scope, release, hash, large_from));
            let mut readings: VecDeque<Reading> =
                unstarted.by_ref().take(READ_AT_ONCE.min(rayon::current_num_threads())).collect();
            for release in &releases {
                let Some(reading) = readings.pop_front() else { break };
                let contents = Contents::gather(&release.name, reading, &history.contents, writer)
                    .map_err(|error| explained(error, release, writer))?;
                readings.extend(unstarted.next());
                history.add(release, contents, writer)?;
                writer.progress().advance(1);
            }
            if let Some(tip) = history.tip {
                writer.add_ref(RefKind::Main, b"", tip);
            }
            Ok(())
        })
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        audit::audit(folder_of(&source)?, auditor)
    }
}

fn folder_of(source: &Source) -> Result<&Path> {
    source.folder().ok_or_else(|| Error::usage("this is no folder").with_hint("give the one that holds the archives"))
}

/// An error in storing a release may come from the archive or from the destination. Only the first can be skipped.
fn explained(error: Error, release: &Release, writer: &mut HistoryWriter<'_>) -> Error {
    if let Ok(Some(damage)) = members::damage_in(release)
        && let Err(refusal) = writer.skip_damaged(damage)
    {
        return refusal;
    }
    error.at(printable(&release.name))
}

/// The last release that has a commit.
#[derive(Default)]
struct History {
    contents: Contents,
    tree: TreeState,
    tip: Option<ObjectId>,
}

impl History {
    fn add(&mut self, release: &Release, contents: Contents, writer: &mut HistoryWriter<'_>) -> Result<()> {
        let changes = contents.changes_since(&self.contents);
        self.tree = self.tree.changed(&changes, &|| printable(&release.name), writer)?;
        let tree = self.tree.id(writer)?;

        let date = contents.newest.map(|seconds| Date { seconds, offset_minutes: 0 });
        let description = Description::new(&release.name, Stamp { who: AUTHOR, date }, &release.stem);
        let commit = writer.commit(description, tree, self.tip.as_slice(), &|_| None)?;
        if !InjectedBug::LostBranch.is_active() {
            writer.add_ref(RefKind::Tag, &release.tag, commit);
        }
        if self.tip.is_none() || !InjectedBug::SwappedParent.is_active() {
            self.tip = Some(commit);
        }
        self.contents = contents;
        Ok(())
    }
}
