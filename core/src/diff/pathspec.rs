//! The paths that a command is limited to.

use std::path::Path;

use bstr::{BString, ByteSlice};
use gix_pathspec::{Defaults, Search};

use crate::error::{Error, Result, excerpt};
use crate::repo::Repository;

#[derive(Clone)]
pub struct Pathspec(Search);

impl Pathspec {
    /// Patterns are relative to the current folder. `None` if there are none.
    pub(crate) fn parse(repo: &Repository, specs: &[BString]) -> Result<Option<Self>> {
        if specs.is_empty() {
            return Ok(None);
        }
        let defaults = Defaults::from_environment(&mut |name| std::env::var_os(name)).map_err(Error::foreign)?;
        let mut patterns = Vec::new();
        for spec in specs {
            let place = format!("path '{}'", excerpt(spec));
            let pattern = gix_pathspec::parse(spec, defaults).map_err(|error| Error::foreign(error).at(&place))?;
            if !pattern.attributes.is_empty() {
                return Err(Error::refused("the magic word 'attr' is not supported").at(place));
            }
            patterns.push(pattern);
        }
        let search = Search::from_specs(patterns, Some(&repo.prefix()), repo.work_tree().unwrap_or(Path::new("")));
        Ok(Some(Self(search.map_err(Error::foreign)?)))
    }

    pub(super) fn has_file(&mut self, path: &[u8], is_submodule: bool) -> bool {
        let found = self.0.pattern_matching_relative_path(path.as_bstr(), Some(is_submodule), &mut |_, _, _, _| false);
        found.is_some_and(|found| !found.is_excluded())
    }

    pub(super) fn may_have_inside(&self, folder: &[u8]) -> bool {
        self.0.can_match_relative_path(folder.as_bstr(), Some(true))
    }
}
