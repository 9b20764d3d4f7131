//! The `sendemail-validate` hook. It may refuse a mail, and it may edit the mail's file, as signing tools do.

use std::io::Write;

use git_ferry_core::program::Hook;
use git_ferry_core::{AtPath, Error, Repository, Result, Site};

use super::draft::Draft;
use super::settings::Settings;

pub struct ValidateHook<'a> {
    repo: &'a Repository,
    hook: Hook,
    /// The number of mails in the series, whether an earlier run has sent them or not.
    total: usize,
}

impl<'a> ValidateHook<'a> {
    /// `None` if there is no hook, or the user has turned it off.
    pub fn find(site: &'a Site, settings: &Settings<'_>, total: usize) -> Result<Option<Self>> {
        let Some(repo) = site.repo() else { return Ok(None) };
        if !settings.is_on("validate", true)? {
            return Ok(None);
        }
        Ok(Hook::find(repo, "sendemail-validate").map(|hook| Self { repo, hook, total }))
    }

    /// `position` counts from 0, and `header` is the one that the mail would leave with.
    pub fn run(&self, draft: &Draft, position: usize, header: &[u8]) -> Result<()> {
        let mut header_file = tempfile::NamedTempFile::new()?;
        header_file.write_all(header)?;
        let variables = [
            ("GIT_DIR", self.repo.git_dir().to_string_lossy().into_owned()),
            ("GIT_SENDEMAIL_FILE_COUNTER", (position + 1).to_string()),
            ("GIT_SENDEMAIL_FILE_TOTAL", self.total.to_string()),
        ];
        if self.hook.run(&[&std::path::absolute(&draft.path)?, header_file.path()], &variables)? {
            return Ok(());
        }
        Err(Error::refused("rejected by sendemail-validate hook")).at_path(&draft.path)
    }
}
