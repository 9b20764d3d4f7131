//! The `@{...}` forms: earlier values of a ref, earlier branches, upstreams.

use bstr::{BString, ByteSlice};

use super::History;
use crate::date::Date;
use crate::error::{Error, Result, printable};
use crate::id::ObjectId;
use crate::refs::Refspec;

impl History<'_> {
    /// The name that `@`, `@{-1}`, `branch@{upstream}` or `branch@{push}` stands for.
    pub(super) fn branch_shorthand(&self, name: &[u8]) -> Result<Option<BString>> {
        if name == b"@" {
            return Ok(Some("HEAD".into()));
        }
        let Some((branch, what)) = name.strip_suffix(b"}").and_then(|name| name.rsplit_once_str("@{")) else {
            return Ok(None);
        };
        match &what.to_ascii_lowercase()[..] {
            b"u" | b"upstream" => self.upstream(&self.branch_named(branch)?).map(Some),
            b"push" => self.push_target(&self.branch_named(branch)?).map(Some),
            [b'-', count @ ..] if branch.is_empty() => {
                count.to_str_lossy().parse().map_or(Ok(None), |count| self.earlier_branch(count))
            }
            _ => Ok(None),
        }
    }

    fn earlier_branch(&self, count: usize) -> Result<Option<BString>> {
        let log = self.repo.refs().backend.log(b"HEAD")?;
        let mut left = log
            .iter()
            .rev()
            .filter_map(|entry| entry.message.strip_prefix(b"checkout: moving from ")?.split_once_str(" to "));
        Ok(count.checked_sub(1).and_then(|skipped| left.nth(skipped)).map(|(branch, _)| branch.into()))
    }

    /// The short name of a local branch. No name means the current one.
    fn branch_named(&self, name: &[u8]) -> Result<BString> {
        if let Some(earlier) = name.starts_with(b"@{-").then(|| self.branch_shorthand(name)).transpose()?.flatten() {
            return Ok(earlier);
        }
        if !matches!(name, b"" | b"@" | b"HEAD") {
            return Ok(name.into());
        }
        let (current, _) = self.repo.refs().follow(b"HEAD")?;
        current
            .strip_prefix(b"refs/heads/")
            .map(BString::from)
            .ok_or_else(|| Error::missing("HEAD does not point to a branch"))
    }

    fn branch_setting(&self, branch: &[u8], key: &str) -> Option<BString> {
        self.repo.config().strings_in("branch", branch, key).pop()
    }

    fn mapped(&self, remote: &[u8], direction: &str, name: &[u8]) -> Result<Option<BString>> {
        let specs = self.repo.config().strings_in("remote", remote, direction);
        Ok(Refspec::map(&specs.iter().map(|spec| Refspec::parse(spec)).collect::<Result<Vec<_>>>()?, name))
    }

    fn tracking_ref(&self, remote: &[u8], name: &[u8]) -> Result<BString> {
        let untracked = || {
            Error::missing(format!("{} of the remote {} has no tracking branch", printable(name), printable(remote)))
        };
        self.mapped(remote, "fetch", name)?.ok_or_else(untracked)
    }

    fn upstream(&self, branch: &[u8]) -> Result<BString> {
        match (self.branch_setting(branch, "remote"), self.branch_setting(branch, "merge")) {
            (Some(remote), Some(merge)) if remote == "." => Ok(merge),
            (Some(remote), Some(merge)) => self.tracking_ref(&remote, &merge),
            _ => Err(Error::missing(format!("no upstream configured for branch '{}'", printable(branch)))),
        }
    }

    fn push_target(&self, branch: &[u8]) -> Result<BString> {
        let config = self.repo.config();
        let remote = self.branch_setting(branch, "pushRemote").or_else(|| config.string("remote.pushDefault"));
        let remote = remote.or_else(|| self.branch_setting(branch, "remote")).unwrap_or_else(|| "origin".into());
        let full = [b"refs/heads/", branch].concat();
        if let Some(destination) = self.mapped(&remote, "push", &full)? {
            return self.tracking_ref(&remote, &destination);
        }
        match config.string("push.default").unwrap_or_default().as_bytes() {
            b"current" | b"matching" => self.tracking_ref(&remote, &full),
            b"upstream" | b"tracking" => self.upstream(branch),
            mode if mode != b"nothing" && self.upstream(branch)? == self.tracking_ref(&remote, &full)? => {
                self.upstream(branch)
            }
            _ => Err(Error::missing("push.default gives this branch no single destination")),
        }
    }

    /// `name@{2}` and `name@{yesterday}`.
    pub(super) fn past_value(&self, name: &[u8], when: &[u8]) -> Result<Option<ObjectId>> {
        let refs = self.repo.refs();
        let full =
            if name.is_empty() { Some(refs.follow(b"HEAD")?.0) } else { self.refs_named(name)?.into_iter().next() };
        let Some(full) = full else { return Ok(None) };
        let log = refs.backend.log(&full)?;
        let before_first = log.first().map(|first| first.old).filter(|id| !id.is_null());
        // As in Git, a number too large to be a count is a time.
        if let Some(count) = when.to_str_lossy().parse::<usize>().ok().filter(|&count| count < 100_000_000) {
            let mut earlier = log.iter().rev().map(|entry| entry.old).filter(|id| !id.is_null());
            let value = count.checked_sub(1).map_or_else(|| refs.resolve(&full), |skipped| Ok(earlier.nth(skipped)))?;
            return value.map(Some).ok_or_else(|| Error::missing(format!("its log has only {} entries", log.len())));
        }
        let Some(date) = Date::parse_approximate(when).filter(|_| !when.starts_with(b"-")) else { return Ok(None) };
        let then = log.iter().rev().find(|entry| i128::from(entry.seconds) <= date.seconds.into());
        Ok(then.map(|entry| entry.new).or(before_first).or(log.first().map(|first| first.new)))
    }
}
