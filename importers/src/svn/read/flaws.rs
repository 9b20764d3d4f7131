//! Reporting what was wrong with the source, in this run and in earlier ones.

use git_ferry_core::convert::{Class, HistoryWriter, Topic};
use git_ferry_core::{Error, Result};

use crate::svn::appendix::{Flaw, FlawKind};

const WITHHELD: Topic = Topic::new(
    "withheld",
    Class::Loss,
    "history that a server's access rules seem to have withheld; convert again as a user who may read every path",
);
const IRREGULAR_RECORD: Topic = Topic::new(
    "irregular-record",
    Class::Warning,
    "records of the dump that were edited or filtered, and are read as `svnadmin load` reads them",
);

pub(super) fn report(flaws: &[Flaw], writer: &mut HistoryWriter<'_>) -> Result<()> {
    for flaw in flaws {
        match flaw.kind {
            FlawKind::Damaged => writer.skip_damaged(Error::invalid(&flaw.description))?,
            FlawKind::Withheld => writer.report().note(WITHHELD, &flaw.description),
            FlawKind::Irregular => writer.report().note(IRREGULAR_RECORD, &flaw.description),
        }
    }
    Ok(())
}
