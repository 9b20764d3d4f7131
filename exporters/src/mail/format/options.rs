//! The flags and settings of `format-patch`.

use std::path::PathBuf;

use bstr::{BString, ByteSlice};
use git_ferry_core::drop_in::{Flag, Given};
use git_ferry_core::person::Person;
use git_ferry_core::{AtPath, Config, Error, Repository, Result, excerpt};

use super::commit_list::CommitList;
use crate::commit_text::UTF_8;
use crate::diff::{DiffOptions, IgnoredSubmodules};
use crate::mail::PRODUCT;

pub const FLAGS: &[Flag] = &[
    Flag("--exact", "Carry committers and signatures, so that `am --exact` gives the same ids"),
    Flag("-o, --output-directory=DIR", "Write the files there"),
    Flag("--stdout", "Write one mailbox to standard output"),
    Flag("--output=FILE", "Write one mailbox to FILE"),
    Flag("--pretty=FORMAT", "email, or mboxrd to quote `From ` lines"),
    Flag("--format=FORMAT", "The same as --pretty"),
    Flag("--root", "Take a single commit as the end of the range, not as its start"),
    Flag("--[no-]ignore-if-in-upstream", "Leave out commits whose change the other side of the range has"),
    Flag("--always", "Has no effect: empty commits are always written"),
    Flag("-m", "Has no effect: merges are never written"),
    Flag("-n, --[no-]numbered", "Number even a single patch"),
    Flag("-N", "Number no patch"),
    Flag("--start-number=N", "The number of the first patch"),
    Flag("--[no-]numbered-files", "Name files by their number alone"),
    Flag("--suffix=SUFFIX", "In place of .patch"),
    Flag("--filename-max-length=N", "Cut file names to about N bytes [default: 64]"),
    Flag("-k, --keep-subject", "Add no [PATCH]"),
    Flag("--subject-prefix=TEXT", "In place of PATCH"),
    Flag("--[no-]rfc[=TEXT]", "Put RFC or TEXT before the prefix, or -TEXT after it"),
    Flag("-v, --reroll-count=N", "Mark the series as its Nth version"),
    Flag("-s, --[no-]signoff", "Add your Signed-off-by"),
    Flag("--[no-]to=ADDRESS", "Add a recipient"),
    Flag("--[no-]cc=ADDRESS", "Add a recipient of a copy"),
    Flag("--[no-]add-header=HEADER", "Add a header"),
    Flag("--[no-]from[=PERSON]", "Name the sender in From, and the author in the body"),
    Flag("--[no-]force-in-body-from", "Name the author in the body even if that is the sender"),
    Flag("--[no-]encode-email-headers", "Encode headers as RFC 2047 asks, which is the default"),
    Flag("--encoding=CHARSET", "The charset of names and messages [default: UTF-8]"),
    Flag("--[no-]thread[=STYLE]", "Make each mail a reply: shallow or deep"),
    Flag("--[no-]in-reply-to=ID", "Make the series a reply to this mail"),
    Flag("--[no-]attach[=BOUNDARY]", "Send the patch as an attachment"),
    Flag("--inline[=BOUNDARY]", "Send the patch as a part that is shown inline"),
    Flag("--[no-]signature=TEXT", "What follows `-- `"),
    Flag("--signature-file=FILE", "The same, from a file"),
    Flag("--[no-]cover-letter", "Write a cover letter too"),
    Flag("--commit-list-format=FORMAT", "How it lists the commits: shortlog, modern or log:FORMAT"),
    Flag("--cover-from-description=MODE", "How the branch's description fills it: message, subject, auto or none"),
    Flag("--description-file=FILE", "In place of the branch's description"),
    Flag("--[no-]notes[=REF]", "Put notes below the `---` line"),
    Flag("--[no-]base=COMMIT", "Record what the series applies to; auto takes it from the upstream"),
    Flag("--[no-]interdiff=COMMIT", "Show the difference from the version that ends there"),
    Flag("--[no-]range-diff=RANGE", "Compare each commit with that version's"),
    Flag("--creation-factor=PERCENT", "How readily --range-diff pairs commits [default: 999]"),
    Flag("--[no-]zero-commit", "Write zeros for the commit's id"),
    Flag("-p, --no-stat", "Write no diffstat"),
    Flag("-q, --[no-]quiet", "Do not print the names of the files"),
    Flag("--[no-]progress", "Count the patches on standard error"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Threading {
    Shallow,
    Deep,
}

/// What a branch's description fills in the cover letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Description {
    Nothing,
    Message,
    Subject,
    SubjectIfShort,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Base {
    Named(BString),
    Upstream,
    UpstreamIfAny,
}

#[derive(Clone, Debug)]
pub enum Destination {
    Folder(PathBuf),
    Stdout,
    File(PathBuf),
}

pub struct Options {
    pub diff: DiffOptions,
    pub is_exact: bool,
    pub destination: Destination,
    pub is_mboxrd: bool,
    pub includes_root: bool,
    pub skips_upstream: bool,
    /// `None`: if there are several.
    pub is_numbered: Option<bool>,
    pub first_number: usize,
    pub has_numbered_files: bool,
    pub suffix: BString,
    pub longest_name: usize,
    pub keeps_subject: bool,
    pub prefix: BString,
    pub version: Option<BString>,
    pub signs_off: bool,
    /// Whole headers, then the recipients of `To` and of `Cc`.
    pub headers: [Vec<BString>; 3],
    pub sender: Option<Person>,
    pub always_names_author: bool,
    pub encodes_headers: bool,
    pub charset: BString,
    pub threading: Option<Threading>,
    pub in_reply_to: Option<BString>,
    /// The boundary, and the disposition.
    pub attachment: Option<(BString, &'static str)>,
    pub signature: BString,
    /// `None`: if there is a comparison to show with several patches.
    pub has_cover: Option<bool>,
    pub has_cover_if_several: bool,
    /// As it was given: only a cover letter needs it to be valid.
    commit_list_format: BString,
    pub description: Description,
    pub description_file: Option<PathBuf>,
    /// `None` stands for the default ref.
    pub notes: Vec<Option<BString>>,
    pub base: Option<Base>,
    pub interdiff: Option<BString>,
    pub range_diff: Option<BString>,
    pub creation_factor: Option<u32>,
    pub hides_ids: bool,
    pub is_quiet: bool,
    pub shows_progress: bool,
}

impl Options {
    pub fn new(repo: &Repository, flags: &[Given]) -> Result<Self> {
        let mut options = Self::configured(repo)?;
        flags.iter().try_for_each(|flag| options.set(flag, repo))?;
        let last = |name: &str| flags.iter().rfind(|flag| flag.name == name);
        let is_on = |name: &str| last(name).is_some_and(|flag| flag.is_on);
        let conflict = |one: &str, other: &str| {
            Err(Error::invalid(format!("options '{one}' and '{other}' cannot be used together")))
        };
        let outputs: Vec<&str> =
            ["stdout", "output", "output-directory"].into_iter().filter(|name| is_on(name)).collect();
        match () {
            () if outputs.len() > 1 => conflict(&format!("--{}", outputs[0]), &format!("--{}", outputs[1])),
            () if options.keeps_subject && is_on("numbered") => conflict("-n", "-k"),
            () if options.keeps_subject && (is_on("subject-prefix") || is_on("rfc")) => {
                conflict("--subject-prefix/--rfc", "-k")
            }
            () if options.is_exact && options.signs_off => conflict("--exact", "--signoff"),
            () if options.is_exact && options.diff.ignored_submodules == IgnoredSubmodules::All => {
                conflict("--exact", "--ignore-submodules")
            }
            () if options.creation_factor.is_some() && options.range_diff.is_none() => {
                Err(Error::invalid("the option '--creation-factor' requires '--range-diff'"))
            }
            () => Ok(()),
        }?;
        match last("rfc").filter(|flag| flag.is_on).map(|flag| flag.value.as_ref().map_or(&b"RFC"[..], |text| text)) {
            None | Some(b"") => {}
            Some([b'-', after @ ..]) => options.prefix.extend(b" ".iter().chain(after)),
            Some(before) => options.prefix = [before, b" ", &options.prefix].concat().into(),
        }
        options.prefix.extend(options.version.iter().flat_map(|version| b" v".iter().chain(version.iter())));
        let config = repo.config();
        let file = last("signature-file").and_then(Given::path).or_else(|| config.file("format.signatureFile"));
        options.signature = match (last("signature"), config.string("format.signature"), file) {
            (Some(flag), ..) => flag.text().into(),
            (_, Some(text), _) if last("signature-file").is_none() => text,
            (.., Some(file)) => std::fs::read(&file).at_path(&file)?.into(),
            _ => PRODUCT.into(),
        };
        if is_on("commit-list-format") {
            options.has_cover = Some(last("cover-letter").is_none_or(|flag| flag.is_on));
        }
        options.diff.read_environment();
        options.is_mboxrd |=
            matches!(options.destination, Destination::Stdout) && config.boolean("format.mboxrd")? == Some(true);
        Ok(options)
    }

    pub fn commit_list(&self) -> Result<CommitList> {
        CommitList::parse(&self.commit_list_format)
    }

    fn configured(repo: &Repository) -> Result<Self> {
        let config = repo.config();
        let is_on = |key: &str| Ok::<_, Error>(config.boolean(key)? == Some(true));
        let mut diff = DiffOptions { has_binary: true, ..DiffOptions::configured(repo)? };
        diff.read_ignored_submodules(config)?;
        if is_on("format.noprefix")? {
            diff.prefixes = Default::default();
        }
        let charset = config.string("i18n.logOutputEncoding").or_else(|| config.string("i18n.commitEncoding"));
        let mut options = Self {
            diff,
            is_exact: false,
            destination: Destination::Folder(config.path("format.outputDirectory").unwrap_or_default()),
            is_mboxrd: false,
            includes_root: false,
            skips_upstream: false,
            is_numbered: switch_or(config, "format.numbered", "auto")?.flatten(),
            first_number: 1,
            has_numbered_files: false,
            suffix: config.string("format.suffix").unwrap_or_else(|| ".patch".into()),
            longest_name: config.count("format.filenameMaxLength")?.unwrap_or(64) as usize,
            keeps_subject: false,
            prefix: config.string("format.subjectPrefix").unwrap_or_else(|| "PATCH".into()),
            version: None,
            signs_off: is_on("format.signOff")?,
            headers: [Vec::new(), config.strings("format.to"), config.strings("format.cc")],
            sender: match config.switch_or_text("format.from").unwrap_or(Ok(false)) {
                Ok(is_committer) => is_committer.then(|| Person::committer(config)).transpose()?,
                Err(person) => Some(sender(&person)?),
            },
            always_names_author: is_on("format.forceInBodyFrom")?,
            encodes_headers: config.boolean("format.encodeEmailHeaders")?.unwrap_or(true),
            charset: charset.unwrap_or_else(|| UTF_8.into()),
            threading: match config.switch_or_text("format.thread").unwrap_or(Ok(false)) {
                Ok(threads) => threads.then_some(Threading::Shallow),
                Err(style) => {
                    Some(threading(&style).ok_or_else(|| config.bad_value("format.thread", "shallow or deep"))?)
                }
            },
            in_reply_to: None,
            attachment: match config.switch_or_text("format.attach").unwrap_or(Ok(false)) {
                Ok(attaches) => attaches.then(|| (PRODUCT.replace(' ', "-").into(), "attachment")),
                Err(boundary) => Some((boundary, "attachment")),
            },
            signature: BString::default(),
            has_cover: switch_or(config, "format.coverLetter", "auto")?.flatten(),
            has_cover_if_several: switch_or(config, "format.coverLetter", "auto")? == Some(None),
            description: description(
                &config.string("format.coverFromDescription").unwrap_or_else(|| "default".into()),
            )?,
            commit_list_format: config.string("format.commitListFormat").unwrap_or_else(|| "shortlog".into()),
            description_file: None,
            notes: Vec::new(),
            base: switch_or(config, "format.useAutoBase", "whenAble")?
                .and_then(|always| always.map_or(Some(Base::UpstreamIfAny), |always| always.then_some(Base::Upstream))),
            interdiff: None,
            range_diff: None,
            creation_factor: None,
            hides_ids: false,
            is_quiet: false,
            shows_progress: false,
        };
        config.strings("format.headers").iter().for_each(|header| options.add_header(header));
        for value in config.strings("format.notes") {
            match &value.to_ascii_lowercase()[..] {
                b"" | b"true" | b"yes" | b"on" | b"1" => options.notes.push(None),
                b"false" | b"no" | b"off" | b"0" => options.notes.clear(),
                _ => options.notes.push(Some(value)),
            }
        }
        Ok(options)
    }

    fn add_header(&mut self, header: &[u8]) {
        let header = header.trim_end_with(|letter| letter == '\n');
        let recipients = [b"to: ", b"cc: "].iter().position(|start| header.to_ascii_lowercase().starts_with(*start));
        self.headers[recipients.map_or(0, |list| list + 1)].push(header[recipients.map_or(0, |_| 4)..].into());
    }

    fn set(&mut self, flag: &Given, repo: &Repository) -> Result<()> {
        let (is_on, value) = (flag.is_on, flag.value.clone());
        match flag.name {
            "exact" => self.is_exact = true,
            "output-directory" => self.destination = Destination::Folder(flag.path().unwrap_or_default()),
            "stdout" => self.destination = Destination::Stdout,
            "output" => self.destination = Destination::File(flag.path().unwrap_or_default()),
            "pretty" | "format" if matches!(flag.text(), b"email" | b"mboxrd") => {
                self.is_mboxrd = flag.text() == b"mboxrd"
            }
            "pretty" | "format" => return Err(flag.bad_value()),
            "root" => self.includes_root = true,
            "ignore-if-in-upstream" => self.skips_upstream = is_on,
            "numbered" | "N" => self.is_numbered = Some(is_on && flag.name != "N"),
            "start-number" => self.first_number = flag.number::<u32>()? as usize,
            "numbered-files" => self.has_numbered_files = is_on,
            "suffix" => self.suffix = flag.text().into(),
            "filename-max-length" => self.longest_name = flag.number()?,
            "keep-subject" => self.keeps_subject = true,
            "subject-prefix" => self.prefix = flag.text().into(),
            "reroll-count" => self.version = value,
            "signoff" => self.signs_off = is_on,
            "to" | "cc" if is_on => self.add_header(&[flag.name.as_bytes(), b": ", flag.text()].concat()),
            "to" | "cc" => self.headers[1 + usize::from(flag.name == "cc")].clear(),
            "add-header" if is_on => self.add_header(flag.text()),
            "add-header" => self.headers = Default::default(),
            "from" if is_on => {
                self.sender = Some(value.map_or_else(|| Person::committer(repo.config()), |it| sender(&it))?)
            }
            "from" => self.sender = None,
            "force-in-body-from" => self.always_names_author = is_on,
            "encode-email-headers" => self.encodes_headers = is_on,
            "encoding" if flag.text() == b"none" => self.charset = UTF_8.into(),
            "encoding" => self.charset = flag.text().into(),
            "thread" if is_on => self.threading = Some(threading(flag.text()).ok_or_else(|| flag.bad_value())?),
            "thread" => self.threading = None,
            "in-reply-to" => self.in_reply_to = value,
            "attach" | "inline" => {
                let boundary = value.unwrap_or_else(|| PRODUCT.replace(' ', "-").into());
                self.attachment =
                    is_on.then_some((boundary, if flag.name == "inline" { "inline" } else { "attachment" }));
            }
            "cover-letter" => self.has_cover = Some(is_on),
            "commit-list-format" => self.commit_list_format = flag.text().into(),
            "cover-from-description" => self.description = description(flag.text())?,
            "description-file" => self.description_file = flag.path(),
            "notes" if is_on => self.notes.push(value),
            "notes" => self.notes.clear(),
            "base" => self.base = value.map(|name| if name == "auto" { Base::Upstream } else { Base::Named(name) }),
            "interdiff" => self.interdiff = value,
            "range-diff" => self.range_diff = value,
            "creation-factor" => self.creation_factor = Some(flag.number()?),
            "zero-commit" => self.hides_ids = is_on,
            "quiet" => self.is_quiet = is_on,
            "progress" => self.shows_progress = is_on,
            "always" | "m" | "rfc" | "signature" | "signature-file" => {}
            _ => self.diff.set(flag, repo)?,
        }
        Ok(())
    }
}

/// A setting that is true, false, or `word`, which gives an inner `None`.
fn switch_or(config: &Config, key: &str, word: &str) -> Result<Option<Option<bool>>> {
    let read = |value: Result<bool, BString>| match value {
        Ok(switch) => Ok(Some(switch)),
        Err(text) if text.eq_ignore_ascii_case(word.as_bytes()) => Ok(None),
        Err(_) => Err(config.bad_value(key, &format!("true, false or {word}"))),
    };
    config.switch_or_text(key).map(read).transpose()
}

fn sender(line: &[u8]) -> Result<Person> {
    let has_address = line.split_once_str("<").is_some_and(|(_, rest)| rest.contains(&b'>'));
    has_address
        .then(|| Person::of(line))
        .ok_or_else(|| Error::invalid(format!("invalid ident line: {}", excerpt(line))))
}

fn threading(style: &[u8]) -> Option<Threading> {
    match &style.to_ascii_lowercase()[..] {
        b"" | b"shallow" => Some(Threading::Shallow),
        b"deep" => Some(Threading::Deep),
        _ => None,
    }
}

fn description(mode: &[u8]) -> Result<Description> {
    match mode {
        b"none" => Ok(Description::Nothing),
        b"default" | b"message" => Ok(Description::Message),
        b"subject" => Ok(Description::Subject),
        b"auto" => Ok(Description::SubjectIfShort),
        _ => Err(Error::invalid(format!("{}: invalid cover from description mode", excerpt(mode)))),
    }
}
