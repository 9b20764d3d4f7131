//! Following a sender that was restored from a backup, and so gives out shipment numbers a second time.
//!
//! Such a shipment has a number that was taken already, but was made after everything that was taken. If it is whole,
//! the channel restarts there. From then on, whatever was made before the restart is abandoned, however high its
//! number: it would move refs back.

use std::collections::BTreeSet;

use git_ferry_core::Result;
use git_ferry_core::shipment::{Label, Manifest, Receiving};

use super::opened::Opener;
use super::sender::advise;

/// The whole shipment with which a restored sender begins again.
#[derive(Clone, Copy)]
pub struct Restart {
    pub sequence: u64,
    pub created: i64,
}

/// How the given shipments of one channel stand to those that were taken.
#[derive(Default)]
pub struct Timeline {
    /// The last shipment that still counts as taken.
    pub taken: u64,
    pub restart: Option<Restart>,
    /// A shipment with a used number that is not whole, and so cannot be taken.
    pub reissued: Option<Label>,
    pub abandoned: BTreeSet<Label>,
}

impl Timeline {
    /// `highest` is the given shipment with the highest number.
    pub fn of(highest: &Label, receiving: &Receiving, opener: &Opener<'_>) -> Result<Self> {
        let mut timeline = Self { taken: receiving.sequence(), ..Self::default() };
        timeline.find_restart(highest, receiving, opener)?;

        let mut restarted_at = receiving.restarted_at;
        if let Some(restart) = timeline.restart {
            timeline.taken = restart.sequence - 1;
            restarted_at = Some(restart.created);
        }
        let Some(restarted_at) = restarted_at else { return Ok(timeline) };
        for label in given(highest, opener).filter(|label| label.sequence >= timeline.taken) {
            if manifest_of(label, opener).is_some_and(|manifest| manifest.created < restarted_at) {
                timeline.abandoned.insert(label.clone());
            }
        }
        Ok(timeline)
    }

    /// The shipment to bring the repository to. `None` if all are abandoned.
    pub fn newest<'a>(&self, highest: &Label, opener: &Opener<'a>) -> Option<&'a Label> {
        given(highest, opener).find(|label| !self.abandoned.contains(label))
    }

    fn find_restart(&mut self, highest: &Label, receiving: &Receiving, opener: &Opener<'_>) -> Result<()> {
        // Volumes tell their time only once they are joined. That is not worth it while numbers rise as they should.
        let mut joins_volumes = highest.sequence <= self.taken;

        // A backup from before the first shipment has no channel yet, so number 1 never comes twice.
        for label in given(highest, opener).filter(|label| (2..=self.taken).contains(&label.sequence)) {
            if opener.inbox.shipments[label].manifest.is_none() && !joins_volumes {
                continue;
            }
            let Some(manifest) = manifest_of(label, opener) else { continue };
            if manifest.created <= receiving.latest_time() {
                joins_volumes = false;
            } else if manifest.needs.is_empty() {
                // So much depends on it that it must be complete, and signed if that is required.
                let created = opener.open(label).map_err(advise)?.manifest.created;
                self.restart = Some(Restart { sequence: label.sequence, created });
                self.reissued = None;
                break;
            } else {
                self.reissued.get_or_insert_with(|| label.clone());
            }
        }
        Ok(())
    }
}

/// The given shipments on the channel of `highest`, from the highest number down.
fn given<'a>(highest: &Label, opener: &Opener<'a>) -> impl Iterator<Item = &'a Label> + use<'a> {
    let channel = highest.channel.clone();
    opener.inbox.shipments.keys().rev().filter(move |label| label.channel == channel)
}

fn manifest_of(label: &Label, opener: &Opener<'_>) -> Option<Manifest> {
    match &opener.inbox.shipments[label].manifest {
        Some((manifest, _)) => Some(manifest.clone()),
        None => opener.open(label).ok().map(|opened| opened.manifest),
    }
}
