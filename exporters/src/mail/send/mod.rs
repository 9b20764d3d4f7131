//! `send-email`. Every mail is read, addressed and checked before the first one leaves.

mod address;
mod aliases;
mod content;
mod credential;
mod dispatch;
mod draft;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod journal;
mod recipients;
mod resume;
mod settings;
mod smtp;
mod sources;
mod thread;
mod transport;
mod validate;

use std::io::BufRead;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use git_ferry_core::drop_in::{DropIn, Parsed, Syntax};
use git_ferry_core::mail::Headers;
use git_ferry_core::person::{Mailmap, Person};
use git_ferry_core::program::Console;
use git_ferry_core::{AtPath, Error, OpenOptions, Result, Site, printable_path};

use self::address::{Directory, header_form};
use self::aliases::Aliases;
use self::content::{ENCODINGS, Packing};
use self::dispatch::Dispatch;
use self::draft::{Charset, Draft, Stationery};
use self::recipients::{Collector, Recipients};
use self::settings::Settings;
use self::thread::{Thread, bare_id};

pub const COMMAND: DropIn = DropIn {
    name: "send-email",
    about: "Send patches by mail, as `git send-email` does",
    operands: "FILES... | FOLDER | FORMAT-PATCH-ARGUMENTS...",
    syntax: Syntax { flags: &[settings::FLAGS], passes_on: true },
    run,
};

/// What an introduction's form may change, as flags name it and as the form does.
const FORM: [(&str, &str); 7] = [
    ("from", "From"),
    ("to", "To"),
    ("cc", "Cc"),
    ("bcc", "Bcc"),
    ("reply-to", "Reply-To"),
    ("subject", "Subject"),
    ("in-reply-to", "In-Reply-To"),
];

fn run(open: &OpenOptions, parsed: Parsed, console: &mut Console<'_>) -> Result<u8> {
    let site = Site::discover(open)?;
    let mut settings = Settings::new(site.config(), parsed.flags)?;
    let mailmap = || Mailmap::extended(&site, [&settings.key("mailmap.blob"), &settings.key("mailmap.file")]);
    let mailmap = settings.is_on("mailmap", false)?.then(mailmap).transpose()?;
    let directory = Directory { aliases: Aliases::load(&settings, console)?, mailmap };
    if show_aliases(&settings, &directory, &parsed.operands, console)? {
        return Ok(0);
    }
    refuse_imap(&settings)?;
    let scratch = tempfile::Builder::new().prefix("git-ferry-mail-").tempdir()?;
    let mut files = sources::gather(&parsed.operands, (&site, open), &settings, scratch.path(), console)?;
    if files.is_empty() {
        return Err(Error::usage("No patch files specified!"));
    }
    for file in files.iter().filter(|_| settings.flag("quiet").is_none()) {
        writeln!(console.out, "{}", printable_path(file))?;
    }
    console.out.flush()?;
    let is_edited = settings.flag("compose").is_some() || settings.is_on("annotate", false)?;
    let sent = edit(&mut files, &mut settings, scratch.path(), console)
        .and_then(|has_introduction| send(&files, has_introduction, (&site, &settings, &directory), console));
    match sent {
        Err(error) if is_edited && files.iter().any(|file| file.starts_with(scratch.path())) => {
            let names: Vec<String> = files.iter().map(|file| printable_path(file)).collect();
            let _ = scratch.keep();
            console.say(format_args!("What you wrote is kept. To go on, send these files: {}", names.join(" ")));
            Err(error)
        }
        sent => sent.map(|()| 0),
    }
}

/// Git can file mails in an IMAP folder, as copies or instead of sending them. Going on without that would surprise.
fn refuse_imap(settings: &Settings<'_>) -> Result<()> {
    if settings.is_on("use-imap-only", false)? {
        let message = "--use-imap-only (sendemail.useImapOnly) is not supported, and nothing was sent";
        return Err(Error::refused(message).with_hint(
            "`git-ferry format-patch --stdout | git imap-send` files drafts; \
             --no-use-imap-only --imap-sent-folder= really sends the mails",
        ));
    }
    if settings.text("imap-sent-folder").is_some_and(|folder| !folder.is_empty()) {
        let message = "--imap-sent-folder (sendemail.imapSentFolder) is not supported, and nothing was sent";
        return Err(Error::refused(message)
            .with_hint("--imap-sent-folder= sends the mails without filing them; --bcc gets you a copy"));
    }
    Ok(())
}

/// Tells whether that was what the user asked for.
fn show_aliases(
    settings: &Settings<'_>,
    directory: &Directory,
    operands: &[BString],
    console: &mut Console<'_>,
) -> Result<bool> {
    let [dumps, translates] = ["dump-aliases", "translate-aliases"].map(|name| settings.flag(name).is_some());
    if (dumps || translates) && (dumps == translates || !operands.is_empty()) {
        return Err(Error::usage("--dump-aliases and --translate-aliases take no other arguments"));
    }
    for name in directory.aliases.names().filter(|_| dumps) {
        writeln!(console.out, "{name}")?;
    }
    if translates {
        for line in (&mut *console.input).split(b'\n') {
            let mut line = line?;
            // Here, unlike in a header, aliases need no commas between them.
            if line.fields().all(|word| directory.aliases.has(word)) {
                line = bstr::join(",", line.fields());
            }
            for person in directory.people(&line)? {
                console.out.write_all(&[&header_form(&person)[..], b"\n"].concat())?;
            }
        }
    }
    Ok(dumps || translates)
}

/// Runs the editor if that was asked for. Tells whether an introduction now comes first.
fn edit(
    files: &mut Vec<PathBuf>,
    settings: &mut Settings<'_>,
    scratch: &Path,
    console: &mut Console<'_>,
) -> Result<bool> {
    let annotated = if settings.is_on("annotate", false)? { files.clone() } else { Vec::new() };
    if settings.flag("compose").is_none() {
        return sources::annotate(settings, &annotated).map(|()| false);
    }
    let form = scratch.join("0000-introduction.eml");
    let mut fields = FORM.map(|(flag, field)| (field, bstr::join(", ", settings.list(flag))));
    fields[0].1 = header_form(&sender(settings, &Directory::default()).unwrap_or_default());
    sources::start_introduction(&form, &fields, files)?;
    sources::annotate(settings, &[vec![form.clone()], annotated].concat())?;
    let has_body = sources::finish_introduction(&form)?;
    let text = sources::read(&form)?;
    let (headers, _) = Headers::split(&text);
    for (flag, value) in FORM.iter().filter_map(|(flag, field)| Some((flag, headers.get(field)?))) {
        settings.set(flag, Some(value).filter(|value| !value.is_empty()));
    }
    if has_body {
        files.insert(0, form);
    } else {
        console.say("Summary email is empty, skipping it");
    }
    Ok(has_body)
}

fn sender(settings: &Settings<'_>, directory: &Directory) -> Result<Person> {
    let Some(given) = settings.text("from") else {
        return Person::author(settings.config).or_else(|_| Person::committer(settings.config));
    };
    directory.person(directory.aliases.expand(given.to_str_lossy().trim())?.join(", ").as_bytes())
}

fn send(
    files: &[PathBuf],
    has_introduction: bool,
    (site, settings, directory): (&Site, &Settings<'_>, &Directory),
    console: &mut Console<'_>,
) -> Result<()> {
    let collector = Collector::new(settings, directory, sender(settings, directory)?)?;
    let mut charset = Charset::default();
    let mut drafts = Vec::new();
    while drafts.is_empty() || charset.settle(console)? {
        let usual = charset.given.take().or_else(|| settings.text("8bit-encoding").map(Vec::from));
        let composed = settings.text("compose-encoding").map(Vec::from).filter(|_| has_introduction);
        drafts.clear();
        for (position, file) in files.iter().enumerate() {
            charset.given = composed.clone().filter(|_| position == 0).or(usual.clone());
            drafts.push(Draft::read(file, settings, &collector, &mut charset).at_path(file)?);
        }
    }
    drafts[0].is_introduction = has_introduction;
    let stationery = stationery(settings, &collector, &drafts, console)?;
    let in_reply_to = settings.text("in-reply-to").and_then(|id| bare_id(&id));
    let (links_mails, is_deep) = (settings.is_on("thread", true)?, settings.is_on("chain-reply-to", false)?);
    let thread = Thread::new(in_reply_to, links_mails, is_deep, &stationery.sender.email);
    Dispatch::new(site, settings, &collector, stationery, thread)?.run(drafts, console)
}

fn stationery(
    settings: &Settings<'_>,
    collector: &Collector<'_>,
    drafts: &[Draft],
    console: &mut Console<'_>,
) -> Result<Stationery> {
    let people = |name: &str| -> Result<Vec<Person>> {
        Ok(settings
            .list(name)
            .iter()
            .map(|list| collector.directory.people(list))
            .collect::<Result<Vec<_>>>()?
            .concat())
    };
    let mut recipients = Recipients { to: people("to")?, cc: people("cc")?, bcc: people("bcc")? };
    if recipients.to.is_empty()
        && drafts.iter().all(|draft| draft.found.recipients.to.is_empty())
        && settings.text("to-cmd").is_none()
    {
        let answer = console.ask("To whom should the emails be sent (if anyone)? ")?;
        recipients.to = collector.directory.people(answer.unwrap_or_default().as_bytes())?;
    }
    let reply_to = people("reply-to")?;
    Ok(Stationery {
        sender: collector.sender.clone(),
        recipients,
        cover_recipients: Recipients::default(),
        reply_to: (!reply_to.is_empty()).then(|| bstr::join(", ", reply_to.iter().map(header_form))),
        names_mailer: settings.is_on("xmailer", true)?,
        packing: Packing {
            encoding: settings.choice("transfer-encoding", &ENCODINGS)?.unwrap_or("auto"),
            allows_8bit: true,
            validates: settings.is_on("validate", true)? && settings.flag("force").is_none(),
        },
    })
}
