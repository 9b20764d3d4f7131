//! The flags and settings of `am`.

use bstr::BString;
use git_ferry_core::drop_in::{Flag, Given};
use git_ferry_core::mail::{Brackets, QuotedCr, Reading, Scissors};
use git_ferry_core::{Config, Error, Result};

use super::letter::Format;
use crate::mail::apply::options::{self as apply, Verbosity};

pub const FLAGS: &[Flag] = &[
    Flag("--[no-]exact", "Rebuild the very commits that `format-patch --exact` sent, or stop"),
    Flag("--onto=BRANCH", "Add the commits to this branch; if it is not checked out, no file is touched"),
    Flag("--branch=BRANCH", "The same"),
    Flag("--[no-]thread", "Take the newest complete series from a thread, which is the default"),
    Flag("--[no-]trailers", "Add the Reviewed-by and like lines from the replies"),
    Flag("-3, --[no-]3way", "Merge where a patch does not apply"),
    Flag("-s, --[no-]signoff", "Add your Signed-off-by"),
    Flag("-m, --[no-]message-id", "End each message with its mail's Message-ID"),
    Flag("-k, --[no-]keep", "Keep the subject whole"),
    Flag("--[no-]keep-non-patch", "Keep the brackets in the subject that do not say PATCH"),
    Flag("-c, --[no-]scissors", "Drop what is above a scissors line"),
    Flag("--[no-]keep-cr", "Keep, or drop, the CR of every CRLF [default: as the blob ids show]"),
    Flag("--quoted-cr=ACTION", "What to do with CRLF inside a transfer encoding: nowarn, warn or strip"),
    Flag("-u, --[no-]utf8", "Convert names and messages to i18n.commitEncoding, which is the default"),
    Flag("--[no-]patch-format=FORMAT", "mbox, mboxrd, hg, stgit, stgit-series or quilt"),
    Flag("--empty=ACTION", "What to do with a mail that has no patch: stop, drop or keep"),
    Flag("--[no-]committer-date-is-author-date", "Commit with the author's date"),
    Flag("--[no-]ignore-date", "Take now as the author's date"),
    Flag("-S, --[no-]gpg-sign[=KEY]", "Sign the commits"),
    Flag("-n, --no-verify", "Run neither applypatch-msg nor pre-applypatch"),
    Flag("--verify", "Run them, which is the default"),
    Flag("-i, --[no-]interactive", "Ask about each patch"),
    Flag("-q, --[no-]quiet", "Print only errors and warnings"),
    Flag("--no-rerere-autoupdate", "Has no effect: rerere is not run"),
    Flag("--resolvemsg=TEXT", "Print this in place of the hints after a failure"),
    Flag("--continue", "Commit the index for the patch that failed, and go on"),
    Flag("-r, --resolved", "The same"),
    Flag("--allow-empty", "The same, even if nothing has changed"),
    Flag("--skip", "Go on without that patch"),
    Flag("--retry", "Try it again, perhaps with other flags"),
    Flag("--abort", "Put the branch and its files back as they were"),
    Flag("--quit", "Stop, and leave everything as it is"),
    Flag("--show-current-patch[=PART]", "Print that mail (raw) or its patch (diff)"),
];

/// What to do with a run that has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Continue,
    AllowEmpty,
    Skip,
    Retry,
    Abort,
    Quit,
    ShowMail,
    ShowPatch,
}

impl Action {
    fn of(flag: &Given) -> Result<Option<Self>> {
        Ok(Some(match (flag.name, flag.text()) {
            ("continue" | "resolved", _) => Self::Continue,
            ("allow-empty", _) => Self::AllowEmpty,
            ("skip", _) => Self::Skip,
            ("retry", _) => Self::Retry,
            ("abort", _) => Self::Abort,
            ("quit", _) => Self::Quit,
            ("show-current-patch", b"" | b"raw") => Self::ShowMail,
            ("show-current-patch", b"diff") => Self::ShowPatch,
            ("show-current-patch", _) => return Err(flag.bad_value()),
            _ => return Ok(None),
        }))
    }

    /// Takes the action out of `flags`.
    pub fn take(flags: &mut Vec<Given>) -> Result<Option<Self>> {
        let mut chosen: Option<(Self, Given)> = None;
        for flag in std::mem::take(flags) {
            match (Self::of(&flag)?, &chosen) {
                (None, _) => flags.push(flag),
                (Some(action), Some((earlier, given))) if action != *earlier => {
                    return Err(Error::usage(format!(
                        "options '{}' and '{}' cannot be used together",
                        flag.word(),
                        given.word()
                    )));
                }
                (Some(action), _) => chosen = Some((action, flag)),
            }
        }
        Ok(chosen.map(|(action, _)| action))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Empty {
    Stop,
    Drop,
    Keep,
}

#[derive(Clone, Default)]
pub struct Options {
    pub apply: apply::Options,
    /// Those of the flags that Git would hand to `git apply`.
    pub apply_words: Vec<BString>,
    pub reading: Reading,
    pub is_exact: bool,
    pub onto: Option<BString>,
    pub reads_threads: bool,
    pub gathers_trailers: bool,
    pub merges: bool,
    pub signs_off: bool,
    pub keeps_cr: Option<bool>,
    pub format: Option<Format>,
    pub empty: Option<Empty>,
    pub commits_at_author_date: bool,
    pub ignores_date: bool,
    /// Empty for the configured key.
    pub signing_key: Option<BString>,
    pub skips_hooks: bool,
    pub is_interactive: bool,
    pub is_quiet: bool,
    pub failure_advice: Option<BString>,
}

impl Options {
    pub fn new(config: &Config, flags: &[Given]) -> Result<Self> {
        let is_on = |key: &str| Ok::<_, Error>(config.boolean(key)? == Some(true));
        let mut options = Self {
            apply: apply::Options::configured(config)?,
            reading: Reading::configured(config)?,
            reads_threads: true,
            merges: is_on("am.threeWay")?,
            keeps_cr: is_on("am.keepcr")?.then_some(true),
            signing_key: is_on("commit.gpgSign")?.then(BString::default),
            ..Self::default()
        };
        options.reading.adds_message_id = is_on("am.messageid")?;
        flags.iter().try_for_each(|flag| options.set(flag, config))?;
        // Repair would only put back what the user asked to have dropped.
        options.apply.repairs &= options.keeps_cr != Some(false);
        if options.apply.rejects {
            options.apply.verbosity = Verbosity::Verbose;
        }
        let alters = ["signoff", "message-id", "trailers", "gpg-sign", "ignore-date", "committer-date-is-author-date"];
        let is_given = |name: &&str| flags.iter().rfind(|flag| flag.name == *name).is_some_and(|flag| flag.is_on);
        match alters.into_iter().find(is_given).filter(|_| options.is_exact) {
            Some(name) => Err(Error::usage(format!("options '--exact' and '--{name}' cannot be used together"))),
            None => Ok(options),
        }
    }

    fn set(&mut self, flag: &Given, config: &Config) -> Result<()> {
        let (is_on, reading) = (flag.is_on, &mut self.reading);
        match flag.name {
            "exact" => self.is_exact = is_on,
            "onto" | "branch" => self.onto.clone_from(&flag.value),
            "thread" => self.reads_threads = is_on,
            "trailers" => self.gathers_trailers = is_on,
            "3way" => self.merges = is_on,
            "signoff" => self.signs_off = is_on,
            "message-id" => reading.adds_message_id = is_on,
            "keep" | "keep-non-patch" if !is_on => reading.brackets = Some(Brackets::All),
            "keep" => reading.brackets = None,
            "keep-non-patch" => reading.brackets = Some(Brackets::WithPatch),
            "scissors" => reading.scissors = if is_on { Scissors::Asked } else { Scissors::Ignored },
            "keep-cr" => self.keeps_cr = Some(is_on),
            "quoted-cr" => reading.quoted_cr = Some(QuotedCr::named(flag.text()).ok_or_else(|| flag.bad_value())?),
            "utf8" => reading.encoding = Reading::configured(config)?.encoding.filter(|_| is_on),
            "patch-format" => {
                self.format = is_on.then(|| Format::named(flag.text()).ok_or_else(|| flag.bad_value())).transpose()?
            }
            "empty" => {
                let actions = [("stop", Empty::Stop), ("drop", Empty::Drop), ("keep", Empty::Keep)];
                let found = actions.into_iter().find(|(name, _)| name.as_bytes() == flag.text());
                self.empty = Some(found.ok_or_else(|| flag.bad_value())?.1);
            }
            "committer-date-is-author-date" => self.commits_at_author_date = is_on,
            "ignore-date" => self.ignores_date = is_on,
            "gpg-sign" => self.signing_key = is_on.then(|| flag.text().into()),
            "no-verify" => self.skips_hooks = true,
            "verify" => self.skips_hooks = false,
            "interactive" => self.is_interactive = is_on,
            "quiet" => self.is_quiet = is_on,
            "resolvemsg" => self.failure_advice.clone_from(&flag.value),
            _ => self.apply_words.extend((self.apply.set(flag)? && flag.name != "repair").then(|| flag.word())),
        }
        Ok(())
    }
}
