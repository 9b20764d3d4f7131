//! Reading stored objects back: each must have its id, and each file the checksums that the source keeps for it.

use std::io;

use rayon::prelude::*;

use super::{Auditor, Proof};
use crate::error::Result;
use crate::id::ObjectId;
use crate::progress::Unit;

const OBJECTS_PER_TASK: usize = 256;

impl Auditor<'_> {
    /// Reads `ids`, and records a difference for each that is damaged or is not the source's file.
    pub(in crate::convert) fn check_objects(&mut self, mut ids: Vec<ObjectId>) {
        let store = self.repo.store();
        // The empty tree need not be stored.
        ids.retain(|&id| id != store.hash().empty_tree() || store.is_packed(id));
        // In the order of the pack, each delta follows its base.
        ids.par_sort_by_cached_key(|&id| store.position_of(id));

        let progress = self.progress();
        progress.begin("Reading objects", Some(ids.len() as u64), Unit::Items);
        let expected_checksums = &self.expected_checksums;
        let check = |id: ObjectId| -> Result<()> {
            let proofs = expected_checksums.get(&id).map_or(&[][..], Vec::as_slice);
            if proofs.is_empty() {
                return store.content(id)?.write_to(&mut io::sink());
            }
            for (proof, place) in proofs {
                let Proof::Checksum(prefix, checksum) = *proof else { continue };
                let checked = checksum.check(|out| {
                    out.write_all(prefix)?;
                    store.content(id)?.write_to(out)
                });
                checked.map_err(|error| error.at(place))?;
            }
            Ok(())
        };
        let check_some = |some: &[ObjectId]| -> Vec<String> {
            progress.advance(some.len() as u64);
            some.iter().filter_map(|&id| check(id).err()).map(|error| error.to_string()).collect()
        };
        let faults: Vec<String> = ids.par_chunks(OBJECTS_PER_TASK).flat_map_iter(check_some).collect();
        self.differences.extend(faults);
        self.checksums += self.expected_checksums.len() as u64;
    }

    /// Reads just the files for which the source has a checksum.
    pub(in crate::convert) fn check_files_with_checksums(&mut self) {
        self.check_objects(self.expected_checksums.keys().copied().collect());
    }

    /// Takes over what `unshaped` has found in the history before it was reshaped.
    pub(in crate::convert) fn take_results_of(&mut self, mut unshaped: Auditor<'_>) {
        unshaped.check_files_with_checksums();
        self.differences.append(&mut unshaped.differences);
        self.checksums += unshaped.checksums;
        self.coverage = unshaped.coverage;
    }
}
