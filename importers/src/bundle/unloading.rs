//! One repository's share of some shipments, checked and waiting in quarantine.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use git_ferry_core::bundle::Header;
use git_ferry_core::checksum::Hashing;
use git_ferry_core::progress::Progress;
use git_ferry_core::refs::Target;
use git_ferry_core::shipment::Section;
use git_ferry_core::transfer::Quarantine;
use git_ferry_core::{AtPath, Error, HashKind, ObjectId, Repository, Result, excerpt, files, lfs};

use super::opened::Opened;

pub struct Unloading<'r> {
    pub repo: &'r Repository,
    pub quarantine: Quarantine<'r>,
    pub objects: u64,
    pub lfs_objects: Vec<ObjectId>,
    pub warnings: Vec<String>,
}

impl<'r> Unloading<'r> {
    pub fn new(repo: &'r Repository) -> Result<Self> {
        Ok(Self { repo, quarantine: Quarantine::new(repo)?, objects: 0, lfs_objects: Vec::new(), warnings: Vec::new() })
    }

    /// Tells whether the repository has what the shipment builds on.
    pub fn take(&mut self, shipment: &Opened, section: &Section, progress: &dyn Progress) -> Result<bool> {
        if let Some(part) = &section.bundle {
            let mut input = BufReader::new(File::open(&shipment.places[&part.name])?);
            let header = Header::read(&mut input).map_err(|error| error.at(&part.name))?;
            header.check_hash(self.repo.hash())?;
            if header.filter.is_some() {
                return Err(Error::refused(format!("{} is filtered", part.name)));
            }
            let ids = header.prerequisite_ids();
            if !self.quarantine.ground().has_all_of(&ids)? {
                return Ok(false);
            }
            let examined =
                self.quarantine.admit(&header, &mut input, progress).map_err(|error| error.at(&part.name))?;
            self.objects += examined.objects;
            self.warnings.extend(examined.warnings);
        }
        if let Some(part) = &section.lfs {
            self.take_lfs(&shipment.places[&part.name]).map_err(|error| error.at(&part.name))?;
        }
        Ok(true)
    }

    /// Whether every ref of `section` has all that it reaches.
    pub fn has_refs_of(&self, section: &Section) -> Result<bool> {
        self.quarantine.ground().has_all_of(&section.refs.values().filter_map(Target::object).collect::<Vec<_>>())
    }

    /// Of an entry's name only the id is used, and the content must prove it.
    fn take_lfs(&mut self, path: &Path) -> Result<()> {
        for entry in tar::Archive::new(BufReader::new(File::open(path)?)).entries()?.raw(true) {
            let mut entry = entry?;
            let name = entry.path_bytes().into_owned();
            let damaged = || Error::invalid(format!("'{}' is not the LFS object that it claims to be", excerpt(&name)));
            let id = name.rsplit(|&byte| byte == b'/').next().and_then(|hex| HashKind::Sha256.parse_hex(hex));
            let id = id.ok_or_else(damaged)?;
            let place = self.quarantine.folder().join(id.to_string());
            let is_new = !place.exists();
            let mut out = Hashing::new(File::create(&place).at_path(&place)?, HashKind::Sha256);
            io::copy(&mut entry, &mut out).at_path(&place)?;
            if out.finish().0 != id {
                return Err(damaged());
            }
            self.lfs_objects.extend(is_new.then_some(id));
        }
        Ok(())
    }

    pub fn release(self) -> Result<()> {
        for &id in &self.lfs_objects {
            files::move_durably(&self.quarantine.folder().join(id.to_string()), &lfs::path_in(self.repo, id))?;
        }
        self.quarantine.release()
    }
}
