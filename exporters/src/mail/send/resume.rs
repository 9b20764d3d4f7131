//! Matching this run's mails with the journal of an earlier one, so that nobody gets a mail twice unasked.

use git_ferry_core::program::Console;
use git_ferry_core::{Error, Result, printable};

use super::draft::Draft;
use super::journal::{Begun, Fingerprint, Journal, Sent};
use super::settings::Settings;
use super::thread::Thread;

pub const UNCONFIRMED_HINT: &str = "look whether it has arrived, then run the same command with --unconfirmed=skip \
                                    if it has, or --unconfirmed=resend if not";

/// A mail of this run.
pub struct Outgoing {
    pub draft: Draft,
    /// In the series, from 0.
    pub position: usize,
    pub fingerprint: Fingerprint,
    /// If the `sendemail-validate` hook has changed it.
    pub before_hook: Option<Fingerprint>,
    /// How far an earlier run came with it.
    pub begun: Option<Begun>,
}

impl Outgoing {
    pub fn fingerprints(&self) -> impl Iterator<Item = Fingerprint> {
        [self.fingerprint].into_iter().chain(self.before_hook)
    }

    fn has_key_of(&self, sent: &Sent) -> bool {
        self.fingerprints().any(|own| sent.fingerprints().any(|other| other.key == own.key))
    }

    fn check_unchanged(&self, sent: &Sent) -> Result<()> {
        if self.fingerprints().any(|own| sent.fingerprints().any(|other| other.digest == own.digest)) {
            return Ok(());
        }
        let title = printable(self.draft.title());
        Err(Error::refused(format!("an unfinished run has sent '{title}', which has changed since"))
            .with_hint("name only the files that are still to be sent, or send all anew with --no-resume"))
    }
}

/// Removes from `mails` what an earlier run has sent, and takes up its thread.
pub fn leave_out_sent(
    mails: &mut Vec<Outgoing>,
    journal: &Journal,
    thread: &mut Thread,
    console: &mut Console<'_>,
) -> Result<()> {
    for sent in journal.sent() {
        let Some(position) = mails.iter().position(|mail| mail.has_key_of(sent)) else {
            thread.record(sent.given_id.as_ref().map(String::as_bytes), sent.id.as_bytes());
            continue;
        };
        let mail = mails.remove(position);
        mail.check_unchanged(sent)?;
        thread.record(mail.draft.links.own.as_deref(), sent.id.as_bytes());
        writeln!(console.out, "Already sent {} (--no-resume sends it again)", printable(mail.draft.title()))?;
    }
    Ok(())
}

/// Records which recipients already have each mail. Fails on an unconfirmed delivery without `--unconfirmed`.
pub fn take_up_begun(mails: &mut [Outgoing], journal: &Journal, settings: &Settings<'_>) -> Result<()> {
    // Only the flag is read: a permanent setting would silently duplicate or drop mail.
    let decision = match settings.flag("unconfirmed") {
        Some(_) => settings.choice("unconfirmed", &["resend", "skip"])?,
        None => None,
    };
    for begun in journal.begun() {
        let Some(mail) = mails.iter_mut().find(|mail| mail.has_key_of(&begun.mail)) else { continue };
        mail.check_unchanged(&begun.mail)?;

        let mut begun = begun.clone();
        let mut unconfirmed = std::mem::take(&mut begun.unconfirmed);
        match decision {
            Some("skip") => begun.accepted.append(&mut unconfirmed),
            None if !unconfirmed.is_empty() => {
                let message = format!(
                    "an earlier run got no answer for '{}' (Message-ID <{}>), which may have been delivered to {}",
                    printable(mail.draft.title()),
                    printable(&begun.mail.id),
                    printable(unconfirmed.join(", ")),
                );
                return Err(Error::refused(message).with_hint(UNCONFIRMED_HINT));
            }
            _ => {}
        }
        mail.begun = Some(begun);
    }
    Ok(())
}
